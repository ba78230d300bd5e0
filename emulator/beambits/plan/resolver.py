"""The resolver: from a scenario, a device and an input to a plan.

A scenario and a device are requests, which may leave things open. Only this package asks whether a
setting was given. There is a function for each kind of input.
"""

import warnings
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from beambits.base.errors import InputError, warn
from beambits.base.formats import fronthaul_register
from beambits.base.limits import MOST_ANTENNAS, MOST_VALUES, within_limit
from beambits.base.messages import setting
from beambits.channels.source import Channels
from beambits.files.channel_array import ChannelArrays
from beambits.files.reading import Reading
from beambits.files.signals import Signal
from beambits.frontend.order import OWN_ORDER
from beambits.plan.channels import open_channels, warn_of_long_toggles
from beambits.plan.device import DeviceChoice
from beambits.plan.hello import front_end_hello, hello_for
from beambits.plan.plan import LinkPlan, Plan, SignalPlan
from beambits.plan.stated import stated_by
from beambits.scenario.effects import warn_of_unused
from beambits.scenario.settings import Scenario
from beambits.scenario.sizes import check_work
from beambits.scenario.use import Purpose, UseCase
from beambits.transport.protocol import Hello

_SHORT_BLOCKS, _SHORT_SAMPLES = 3, 32


def fit(scenario: Scenario, device: DeviceChoice | None) -> Scenario:
    """Returns the scenario as ``device`` runs it.

    If the device has a user's allocator, the scenario's is its reference and chooses no bits.
    """
    inputs = device and device.own_allocator(hello_for(scenario), has_rule=bool(scenario.rule))
    if inputs:
        scenario = scenario.replace(allocator_input={**inputs, **dict(scenario.inputs)})
    _check_inputs(scenario, has_own_rtl=inputs is not None)
    if device is None:
        return scenario
    if inputs is not None:
        return as_reference(scenario)
    if scenario.rule and scenario.rule.in_core:
        raise InputError(
            f"the rule {scenario.rule} was the reference for an allocator's RTL, and stored "
            f"data never runs code; if you trust that RTL, add {setting('allocator_rtl')}"
        )
    if device.verilog_name and not scenario.allocation_method.in_core:
        warn(
            f"the allocator of {device.verilog_name} is not exercised, since {scenario.allocator} "
            f"runs on the host; to check RTL against a rule, use {setting('allocator_rtl')}"
        )
    return scenario


def _check_inputs(scenario: Scenario, *, has_own_rtl: bool) -> None:
    """Refuses a rule that lacks an input, and warns of an input that nothing takes."""
    given, rule = dict(scenario.inputs), scenario.rule
    if rule:
        rule.check_inputs(given)
    if has_own_rtl or (rule and not rule.code):
        return
    for name in given.keys() - {each.lower() for each in (rule.inputs if rule else ())}:
        lacks = f"the rule {rule} does not name it" if rule else "it is for your own rule or RTL"
        warn(f"{setting('allocator_input', f'{name}={given[name]}')} has no effect: {lacks}")


def as_reference(scenario: Scenario) -> Scenario:
    """The scenario, with its allocator as the reference for a user's allocator RTL."""
    if scenario.rule:
        return scenario.replace(allocator=scenario.rule.as_reference())
    if not scenario.allocation_method.in_core:
        raise InputError(
            f"{scenario.allocator} runs only on the host, so it is no reference for an allocator's "
            f"RTL; give your rule, as {setting('allocator', 'FILE.py:NAME')}"
        )
    if not scenario.is_given("allocator"):
        raise InputError(
            "an allocator's RTL needs a reference to be checked against; add "
            f"{setting('allocator', 'FILE.py:NAME')}, or name the built-in one that it computes"
        )
    return scenario


def resolve_link(
    request: Scenario, device: DeviceChoice | None, channel: ArrayLike | None = None
) -> LinkPlan:
    """Plans a run or, with no device, a prediction. ``channel`` takes the place of a file."""
    request = fit(request, device)
    channels = open_channels(request, channel)
    warn_of_unused([channels.use("session" if device else "analysis")], request)
    plan = plan_channels(channels, device)
    if channel is None or channels.scenario.channel:
        return plan
    return replace(plan, arrays=ChannelArrays.of(channel, channels.scenario.axes))


def plan_channels(channels: Channels, device: DeviceChoice | None) -> LinkPlan:
    """Plans a session on channels that are open, as one of many in a sweep or a study."""
    plan = LinkPlan.of(channels)
    if device is None:
        return plan
    check_work(plan.scenario)
    return replace(plan, device=device.fitted(plan.hello, samples_per_allocation(plan.scenario)))


def samples_per_allocation(scenario: Scenario) -> int:
    """Returns the samples of all chains that pass a device from one allocation to the next."""
    return scenario.lengths.block_samples(0) * scenario.blocks_per_allocation * scenario.chains


def shortened(plan: LinkPlan, request: Scenario, channel: ArrayLike | None) -> LinkPlan:
    """Returns the plan for a slow device: as short as the ``request`` that it came of allows."""
    settled = plan.scenario
    short: dict[str, Any] = {"blocks": 1}
    if settled.waveform == "narrowband":
        pilots = (request.pilots or settled.users) if request.csi == "estimated" else 0
        samples = max(_SHORT_SAMPLES, request.settling_samples) + pilots
        short = {"blocks": _SHORT_BLOCKS, "samples": samples}
    elif not settled.subcarriers:
        short["resource_blocks"] = 1
    changes = {key: value for key, value in short.items() if not request.is_given(key)}
    if not changes:
        return plan
    listed = " ".join(setting(key, value) for key, value in changes.items())
    warn(f"this device is slow, so the run is short: {listed}")
    channels = replace(plan.channels, scenario=settled.replace(**changes))
    if "resource_blocks" in changes:  # The link budget and the SNR depend on the band.
        with warnings.catch_warnings(action="ignore"):  # It has been read, and warned of, once.
            channels = open_channels(
                request.replace(allocator=settled.allocator, **changes), channel
            )
    return replace(plan.on(channels), arrays=plan.arrays)


def resolve_recording(
    scenario: Scenario, hello: Hello, reading: Reading | None, device: DeviceChoice
) -> Plan:
    """Plans the replay of a recording, whose ``scenario`` has been through :func:`fit`."""
    return Plan(scenario=scenario, hello=hello, device=device.fitted(hello), reading=reading)


def resolve_rows(
    scenario: Scenario, chains: int, reading: Reading, device: DeviceChoice | None
) -> Plan:
    """Plans allocations alone, for rows of SNRs. ``scenario`` has been through :func:`fit`."""
    warn_of_unused([UseCase("allocate", scenario, reading)], scenario)
    changes = {"chains": chains, "input": "voltage", "period": 1}
    hello = hello_for(scenario).model_copy(update=changes)
    planned = device.fitted(hello) if device else None
    return Plan(scenario=scenario, hello=hello, device=planned, reading=reading)


def resolve_signal(
    request: Scenario,
    device: DeviceChoice,
    signal: Signal | None,
    noise_power: float | None,
    full_scale: float | None,
) -> SignalPlan:
    """Plans a stream of ``signal`` or, without one, a front end that its caller feeds."""
    most_blocks = stated_by(request).blocks
    job: Purpose = "stream" if signal else "front end"
    scenario = fit(_for_signal(request, signal) if signal else request, device)
    warn_of_unused([UseCase(job, scenario)], scenario)
    scenario = scenario.replace(antennas=scenario.antennas)
    warn_of_long_toggles(scenario)
    closed_loop = bool(device.options.get("closed_loop"))
    hello = front_end_hello(scenario, closed_loop=closed_loop)
    if link_bits := device.options.get("link_bits"):
        hello = hello.model_copy(update={"link_bits": fronthaul_register(link_bits)})
    if full_scale is not None and not 1e-30 < full_scale < 1e36:
        raise InputError(f"--full-scale cannot be {full_scale}; give a positive size, not dB")
    if full_scale and not closed_loop:
        warn("--full-scale has no effect: the host scales each chain; add --closed-loop")
    planned = device.fitted(hello, 0 if closed_loop else samples_per_allocation(scenario))
    if planned.known_info and planned.known_info.link_bits and scenario.is_given("allocator"):
        warn(f"{setting('allocator')} has no effect: a fronthaul is filled by water-filling")
    return SignalPlan(
        scenario=scenario,
        hello=hello,
        device=planned,
        noise_power=noise_power,
        full_scale=full_scale,
        most_blocks=most_blocks,
    )


def _for_signal(scenario: Scenario, signal: Signal) -> Scenario:
    """Returns the scenario with the signal's antennas, or refuses one that cannot apply."""
    antennas, name = signal.antennas, signal.name
    within_limit(
        f"the antenna count of {name}", antennas, MOST_ANTENNAS, f"check {setting('axes')}"
    )
    within_limit(
        "samples × antennas",
        scenario.samples * antennas,
        MOST_VALUES // 8,
        f"lower {setting('samples')}",
    )
    if scenario.waveform != "narrowband":
        raise InputError(f"a stream is quantized whatever its waveform; drop {setting('waveform')}")
    if scenario.fair:
        raise InputError(
            f"a stream has no channel knowledge, and so no fair mode; drop {setting('fair')}"
        )
    scenario = scenario.with_antennas(antennas, name)
    order = scenario.data_order(signal.antenna_axes, name)
    return scenario if order == OWN_ORDER else scenario.replace(antenna_order=order)
