"""The paper's model of the receiver's power, for any list of parts."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, Literal, NamedTuple

import numpy as np

from beambits.base.arrays import Bools, Floats, Ints
from beambits.base.formats import MOST_BITS
from beambits.frontend.flash import toggles

_RESOLUTIONS = np.arange(MOST_BITS + 1)


@dataclass(frozen=True)
class Parts:
    """The parts are the numbers of an architecture's analog components.

    ``shared_lnas`` are always on. The other counts are for each chain that is on.
    """

    shared_lnas: int = 0
    phase_shifters: int = 0
    lnas: int = 0
    beam_switches: int = 0


class Activity(NamedTuple):
    """An activity is all that a receiver did to draw power. Each field is a mean over time.

    Attributes
    ----------
    chains : (..., resolutions), how many chains were at each, from 0 to at least MOST_BITS
    toggles_a_block : (..., 2), the comparators that were switched on in a block, and off
    toggles_a_sample : (..., 2), the same over the block's length
    """

    chains: Floats
    toggles_a_block: Floats
    toggles_a_sample: Floats

    @classmethod
    def of(cls, bits: Ints, switched: tuple[Any, Any], samples: Ints | int) -> "Activity":
        """Returns the activity of blocks ``samples`` long, each at its (..., chains) ``bits``."""
        rows = np.reshape(bits, (-1, bits.shape[-1]))
        resolutions = int(rows.max(initial=MOST_BITS)) + 1  # The paper's figures have no cap.
        places = rows + resolutions * np.arange(len(rows))[:, None]
        counts = np.bincount(places.ravel(), minlength=len(rows) * resolutions)
        toggled = np.empty((*bits.shape[:-1], 2))
        toggled[..., 0], toggled[..., 1] = switched
        chains = counts.reshape(*bits.shape[:-1], resolutions).astype(float)
        return cls(chains, toggled, toggled / np.asarray(samples)[..., None])

    @classmethod
    def of_segments(
        cls, bits: Sequence[Ints], lengths: Sequence[int], switched: tuple[int, int]
    ) -> "Activity":
        """Returns that of one block, whose segments have those (chains,) ``bits`` and lengths."""
        samples = np.repeat(lengths, len(bits[0]))
        counts = np.bincount(np.concatenate(bits), samples, len(_RESOLUTIONS))
        whole, toggled = sum(lengths), np.array(switched, float)
        return cls(counts / whole, toggled, toggled / whole)


@dataclass(frozen=True)
class PowerModel:
    """A power model says what each part draws. Its figures are the settings of the same names."""

    parts: Parts
    sample_rate_hz: float
    lna_mw: float
    phase_shifter_mw: float
    rf_chain_mw: float
    baseband_mw: float
    adc_fj_per_step: float
    switch_on_mw: float
    switch_off_mw: float
    beam_switch_mw: float
    baseband_pj_per_bit: float
    switch_duration_s: float | None
    adc_mw: tuple[float, ...] | None
    powers_down: Literal["comparators", "chains", "nothing"]
    max_bits: int

    def watts(self, activity: Activity) -> dict[str, Any]:
        """Returns the receiver's power in watts: its ``total``, and each term by its name.

        ``P = N_r P_LNA + N_act (N_r P_PS + P_RF) + 2 Σ (P_ADC + P_SW) + P_BB``

        That is for the paper's parts, as in its section "Energy Efficiency". An ADC draws
        ``P_ADC = c f_s 2**b``, or its entry of ``adc_mw``. A comparator that is switched draws its
        part of ``P_SW`` for ``switch_duration_s``, or else for the whole block.
        """
        table = _by_resolution(self, activity.chains.shape[-1])
        active, adc_mw, width = np.moveaxis(activity.chains @ table, -1, 0)
        toggled = activity.toggles_a_block
        if self.switch_duration_s is not None:
            toggled = activity.toggles_a_sample * (self.switch_duration_s * self.sample_rate_hz)
        bit_mw = self.baseband_pj_per_bit * self.sample_rate_hz * 1e-9
        terms_mw = {
            "lna": (self.parts.shared_lnas + active * self.parts.lnas) * self.lna_mw,
            "phase_shifters": active * self.parts.phase_shifters * self.phase_shifter_mw,
            "rf_chains": active * self.rf_chain_mw,
            "adc": 2 * adc_mw,
            "switching": toggled @ (self.switch_on_mw, self.switch_off_mw),
            "baseband": self.baseband_mw + 2 * width * bit_mw,
            "beam_switches": active * self.parts.beam_switches * self.beam_switch_mw,
        }
        terms_w = {name: power / 1e3 for name, power in terms_mw.items()}
        return {"total": sum(terms_w.values()), **terms_w}

    def parts_w(
        self, bits: Ints, switched: tuple[Any, Any] = (0, 0), samples: Ints | int = 1
    ) -> dict[str, Floats]:
        """Returns the terms of :meth:`watts` for blocks in which the resolutions hold.

        Parameters
        ----------
        bits : (..., chains)
        switched : (...) each; comparators switched on and off, counting both ADCs of a chain
        samples : (...), the length of the block in which they were

        Examples
        --------
        >>> from beambits import Scenario
        >>> float(Scenario().power_model.parts_w(np.full(128, 4))["total"].round(3))
        340.143
        """
        return self.watts(Activity.of(np.asarray(bits), switched, samples))

    def chain_w(self, max_bits: int) -> Floats:
        """Returns what one chain draws at each resolution from 0 to ``max_bits``, in watts."""
        total = self.parts_w(np.arange(max_bits + 1)[:, None])["total"]
        return total - total[0]

    def converted(self, bits: Ints) -> Ints:
        """Returns the resolutions at which the ADCs run, when the chains pass ``bits`` on."""
        if self.powers_down == "comparators":
            return bits
        return np.where((bits > 0) | (self.powers_down == "nothing"), self.max_bits, 0)

    def toggles(self, before: Ints, after: Ints) -> tuple[Ints, Ints]:
        """Counts the comparators that go on, and off, between two (..., chains) allocations."""
        return toggles(self.converted(before), self.converted(after))

    @cached_property
    def adc_costs(self) -> Ints:
        """An ADC's power at each resolution from 0 bits, in a unit that makes them all whole.

        A budget is kept in this unit. It is a conversion step or, with ``adc_mw``, a nanowatt.
        """
        return self.adc_cost(_RESOLUTIONS)

    def adc_cost(self, bits: Ints) -> Ints:
        """Returns the entry of :attr:`adc_costs` for any resolutions."""
        if self.adc_mw is None:
            return adc_steps(bits)
        nanowatts = np.maximum(np.rint(np.multiply(self.adc_mw, 1e6)), 1).astype(np.int64)
        return np.append(0, nanowatts).take(bits, mode="clip")

    def overspends(self, chains: Floats, budget_bits: int) -> Bools:
        """Tells whether ``chains``, counted by resolution, draw more than all at the budget."""
        costs = self.adc_costs[: chains.shape[-1]]
        return np.asarray(chains @ costs > (1 + 1e-10) * chains.sum(axis=-1) * costs[budget_bits])


@lru_cache(maxsize=64)
def _by_resolution(model: PowerModel, count: int) -> Floats:
    """Returns for each resolution: whether a chain is on, one ADC's mW, and the bits passed on."""
    bits = np.arange(count)
    converted = model.converted(bits)
    unit_mw = 1e-6 if model.adc_mw else model.adc_fj_per_step * model.sample_rate_hz * 1e-12
    return np.column_stack([converted > 0, model.adc_cost(converted) * unit_mw, bits])


def adc_steps(bits: Ints) -> Ints:
    """Returns each ADC's power in conversion steps: ``2**b``, and none at 0 bits.

    >>> adc_steps(np.array([0, 1, 4]))
    array([ 0,  2, 16])
    """
    return np.where(bits > 0, np.left_shift(1, bits, dtype=np.int64), 0)
