"""The ``hello`` with which a scenario opens its session on a device."""

from beambits.allocation.table import ALLOCATORS
from beambits.base.errors import InputError, warn
from beambits.base.formats import ALGORITHM_1, DYNAMIC_RANGE, SHED, dynamic_range_inputs
from beambits.base.messages import setting
from beambits.scenario.settings import Scenario
from beambits.transport.protocol import Hello


def hello_for(scenario: Scenario) -> Hello:
    """The settings of the device that a scenario needs."""
    inputs = {name: value for name, value in scenario.inputs if name != SHED.name}
    allocator = ALGORITHM_1 if scenario.allocation_method.in_core and not scenario.rule else None
    if scenario.allocator == DYNAMIC_RANGE:
        allocator = DYNAMIC_RANGE
        inputs = dynamic_range_inputs(scenario.noise_margin_db, scenario.release_intervals) | inputs
    # Pilots and data are blocks of their own to the device, and so is each change of bits.
    counts_blocks = scenario.csi == "known" and not scenario.control_interval_s
    return Hello(
        chains=scenario.chains,
        budget_bits=scenario.budget_bits,
        max_bits=scenario.max_bits,
        input="thermometer" if scenario.flawed_comparators else "voltage",
        period=scenario.blocks_per_allocation if counts_blocks else 1,
        shed=scenario.policy.shed,
        correction=scenario.bubble_correction,
        inputs=inputs,
        allocator=allocator,
    )


def closed_loop_hello(scenario: Scenario) -> Hello:
    """The settings of a closed loop. What such a core cannot do by itself is refused."""
    if scenario.policy.allocator.floor_removed is None:
        names = [name for name, row in ALLOCATORS.items() if row.floor_removed is not None]
        raise InputError(
            f"a closed loop allocates by each chain's power alone; choose {' or '.join(names)} "
            f"for {setting('allocator')}, or drop {setting('closed_loop')}"
        )
    if scenario.quantizer != "uniform":
        raise InputError(f"a closed loop has uniform steps; drop {setting('quantizer')}")
    if scenario.hysteresis_db:
        warn(f"{setting('hysteresis_db')} has no effect: a closed loop has none")
    return hello_for(scenario).model_copy(update={"closed_loop": True})


def front_end_hello(scenario: Scenario, *, closed_loop: bool) -> Hello:
    """The settings of the device that a front end needs.

    In an open loop the period is kept by the host, so that a caller's gains apply at once.
    """
    if scenario.switching == "slow":
        raise InputError(
            f"antenna samples have no drops; use {setting('period')}, not slow switching"
        )
    if scenario.control_interval_s:
        raise InputError(
            f"only a simulated link has detectors; drop {setting('control_interval_s')}, or use run"
        )
    if scenario.csi == "estimated":
        raise InputError(
            f"antenna samples come with no pilots to estimate from; drop {setting('csi')}"
        )
    if loss_db := scenario.analog.loss_db:
        warn(f"samples hold their noise already, so the {loss_db:g} dB of loss are not applied")
    if closed_loop:
        return closed_loop_hello(scenario)
    return hello_for(scenario).model_copy(update={"period": 1})
