"""The settings of each part's power. The defaults are the paper's, for the parts that it has."""

from typing import Literal

from beambits.scenario.conditions import When
from beambits.scenario.declaration import declare

_MOST = 1e9
_WITH_SWITCHING = When.RECEIVER, When.ADAPTS, When.MOVES, When.SWITCHES


class PowerTopic:
    """Power."""

    lna_mw: float = declare(
        "Power of an LNA",
        "For each low-noise amplifier. Each architecture has its own count of parts.",
        default=20.0,
        unit="mW",
        least=0,
        most=_MOST,
        applies=(When.RECEIVER,),
        page="model.md#power",
    )
    phase_shifter_mw: float = declare(
        "Power of a phase shifter",
        "For each phase shifter of a chain that is on.",
        default=10.0,
        unit="mW",
        least=0,
        most=_MOST,
        applies=(When.RECEIVER, When.PHASE_SHIFTERS),
    )
    beam_switch_mw: float = declare(
        "Power of a beam switch",
        "For each chain behind a lens that is on.",
        default=5.0,
        unit="mW",
        least=0,
        most=_MOST,
        applies=(When.RECEIVER, When.BEAM_SWITCHES),
    )
    rf_chain_mw: float = declare(
        "Power of an RF chain",
        "For each chain that is on.",
        default=40.0,
        unit="mW",
        least=0,
        most=_MOST,
        applies=(When.RECEIVER,),
    )
    baseband_mw: float = declare(
        "Power of the baseband",
        "For the baseband of the whole receiver.",
        default=200.0,
        unit="mW",
        least=0,
        most=_MOST,
        applies=(When.RECEIVER,),
    )
    baseband_pj_per_bit: float = declare(
        "Baseband's draw",
        "The baseband's further energy for each bit that the ADCs put out. They put out 2 Σ b × "
        "sample rate bits a second.",
        default=0.0,
        unit="pJ a bit",
        least=0,
        most=_MOST,
        applies=(When.RECEIVER,),
    )
    adc_fj_per_step: float = declare(
        "ADCs' figure of merit",
        "An ADC of b bits draws this × sample rate × 2^b.",
        default=494.0,
        unit="fJ a step",
        above=0,
        most=_MOST,
        applies=(When.NO_ADC_TABLE,),
    )
    adc_mw: tuple[float, ...] | None = declare(
        "Power of an ADC",
        "What one ADC draws at each resolution, from 1 bit up, as a data sheet gives it.",
        unset="none: it follows from `adc_fj_per_step`",
        unit="mW",
        flag=True,
        metavar="MW,MW,...",
        page="model.md#power",
    )
    powers_down: Literal["comparators", "chains", "nothing"] = declare(
        "What powers down",
        "What is switched off when a chain needs fewer bits. Unless that is its comparators, the "
        "ADCs are fixed at max_bits, and their low bits are dropped. A chain at 0 bits is then off "
        "(chains), or stays on (nothing).",
        default="comparators",
        page="model.md#power",
    )
    switch_on_mw: float = declare(
        "Switching a comparator on",
        "For each comparator that is switched on.",
        default=3.47,
        unit="mW",
        least=0,
        most=_MOST,
        applies=_WITH_SWITCHING,
    )
    switch_off_mw: float = declare(
        "Switching a comparator off",
        "For each comparator that is switched off.",
        default=0.94,
        unit="mW",
        least=0,
        most=_MOST,
        applies=_WITH_SWITCHING,
    )
    switch_duration_s: float | None = declare(
        "Duration of a toggle",
        "For how long a comparator that is switched draws switch_on_mw or switch_off_mw.",
        unset="the whole block",
        unit="s",
        least=0,
        most=1,
        applies=_WITH_SWITCHING,
        flag=True,
        page="model.md#power",
    )
