"""A simulator, or the model, as the user's choice of device."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from beambits.allocation.clocks import session_chains
from beambits.base.errors import InputError
from beambits.base.formats import MOST_LINK_BITS
from beambits.base.messages import setting
from beambits.plan.device import DeviceChoice
from beambits.transport.protocol import TIMEOUT_S, Hello, Refusal
from beambits_rtl import Design
from beambits_sim.devices.local import LocalDevice
from beambits_sim.devices.options import check_built_with, in_words
from beambits_sim.toolchain.cocotb_sim import check_waves
from beambits_sim.toolchain.source import Source, Verilog, make_design
from beambits_sim.toolchain.user_allocator import UserAllocator

_WIDE_LANES, _WIDE_SAMPLES = 16, 2**16

ONLY_STREAMS = (
    f"only stream and FrontEnd run a closed loop; use one of them, or drop {setting('closed_loop')}"
)


@dataclass(frozen=True)
class Simulator(DeviceChoice):
    """A simulator, with the user's Verilog and allocator as they were when they were read.

    It never opens their paths again, where another machine may have other files.
    """

    name: str = "auto"
    options: Mapping[str, Any] = field(default_factory=dict)
    verilog: Verilog | None = None
    allocator: UserAllocator | None = None
    waves: Path | None = None
    timeout_s: float = TIMEOUT_S
    inputs: Mapping[str, int] = field(default_factory=dict)

    @property
    def is_single(self) -> bool:
        return False

    @property
    def is_resizable(self) -> bool:
        return not (self.verilog or self.waves)

    @property
    def writes_waves(self) -> bool:
        return self.waves is not None

    @property
    def verilog_name(self) -> str | None:
        return self.verilog.name if self.verilog else None

    def own_allocator(self, hello: Hello, *, has_rule: bool) -> Mapping[str, int] | None:
        if not self.verilog:
            return self.inputs if self.allocator else None
        design = Source.of(Design(), self.verilog).design
        resets = {each.name: each.reset for each in design.allocator_inputs}
        return resets if design.external_allocator else None

    def with_built_in_allocator(self) -> "Simulator":
        return replace(self, allocator=None, inputs={})

    def fitted(self, hello: Hello, samples_per_allocation: int = 0) -> LocalDevice:
        # The session writes its inputs, so one build serves all their values.
        device = self.at_size(
            self._design_for(hello), dict.fromkeys({**self.inputs, **hello.inputs}, 0)
        )
        for name, register in device.info.allocator_inputs.items():
            if fault := register.fault(hello.inputs.get(name, 0)):
                raise InputError(fault)
        self._check_size(device, hello)
        # More lanes spread the rest of a clock's work over more samples. But each is simulated
        # throughout an allocation too, so they pay only if enough samples pass for each.
        pays = samples_per_allocation >= _WIDE_SAMPLES and hello.chains >= 2 * _WIDE_LANES
        is_open = self.is_resizable and "lanes" not in self.options and hello.input == "voltage"
        if device.name == "verilator" and is_open and pays:
            design = replace(device.source.design, lanes=_WIDE_LANES)
            return replace(device, source=replace(device.source, design=design))
        return device

    def at_size(self, design: Design, inputs: Mapping[str, int] | None = None) -> LocalDevice:
        """Returns the simulator of ``design``, not yet built. ``inputs`` replace its own."""
        source = Source.of(design, self.verilog, self.allocator, inputs or self.inputs)
        waves = self.waves.absolute() if self.waves else None
        if self.waves:
            check_waves(self.waves)
        if self.name == "auto":
            return LocalDevice("verilator", source, waves, self.timeout_s, source.design)
        return LocalDevice(self.name, source, waves, self.timeout_s)

    def identity(self) -> str:
        parts = [self.name, *in_words(self.options)]
        if self.verilog:
            parts.append(self.verilog.sha256)
        if self.allocator:
            parts += [self.allocator.identity.name, self.allocator.identity.sha256]
        return " ".join(parts)

    def _design_for(self, hello: Hello) -> Design:
        options = dict(self.options)
        if options.get("closed_loop") and not hello.closed_loop:
            raise InputError(ONLY_STREAMS)
        if "link_bits" in options:  # It is a register, so one build serves every rate.
            options["link_bits"] = MOST_LINK_BITS
        return make_design(
            max_chains=hello.chains if hello.closed_loop else session_chains(hello.chains),
            max_bits=hello.max_bits or Design.max_bits,
            external_comparators=hello.input == "thermometer",
            allocator=hello.allocator if not self.allocator else None,
            **options,
        )

    def _check_size(self, device: LocalDevice, hello: Hello) -> None:
        """Refuses a session that the user's Verilog was not generated for."""
        if not self.verilog:
            return
        name, design = self.verilog.name, device.source.design
        if design.closed_loop and not hello.closed_loop:
            raise InputError(
                f"{name} has a closed loop; stream it with {setting('closed_loop', True)}"
            )
        options = dict(self.options)
        if options.pop("link_bits", None) and not design.link_bits:
            raise InputError(f"{name} fills no fronthaul; generate it with {setting('link_bits')}")
        check_built_with(options, design, name)
        try:
            device.info.check(hello)
        except Refusal as refusal:
            cause = refusal.message.partition(";")[0]
            raise InputError(f"{name} does not fit: {cause}; generate it at that size") from None
