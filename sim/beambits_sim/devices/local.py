"""A device that this machine can run: its name, its design, and how to build and open it."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from beambits.base.errors import DeviceError, InputError, message_of, suggestion, warn
from beambits.base.messages import setting
from beambits.transport.backend import Backend, ModelBackend
from beambits.transport.protocol import TIMEOUT_S, DeviceInfo
from beambits_rtl import Design
from beambits_sim.devices import cocotb, verilator
from beambits_sim.devices.driver import Bus, Driver, device_info
from beambits_sim.devices.hosting import HostedDevice
from beambits_sim.toolchain import tools
from beambits_sim.toolchain.cocotb_sim import SimulatorName, simulation_of
from beambits_sim.toolchain.lint import lint
from beambits_sim.toolchain.source import Source

_COCOTB: dict[str, SimulatorName] = {"cocotb-icarus": "icarus", "cocotb-verilator": "verilator"}
SLOW = (*_COCOTB, "amaranth")
NAMES = ("verilator", *SLOW, "model")


@dataclass(frozen=True)
class LocalDevice(HostedDevice):
    """A simulator or the model, with the design that it runs.

    ``waves`` is a VCD file to write. A user's allocator may take ``timeout_s`` over one frame.
    Where Verilator cannot build, Amaranth's simulator runs the ``fallback``, if there is one.
    """

    name: str
    source: Source
    waves: Path | None = None
    timeout_s: float = TIMEOUT_S
    fallback: Design | None = None
    is_built: bool = False

    def __post_init__(self) -> None:
        if self.name not in NAMES:
            known = suggestion(self.name, ("auto", *NAMES))
            raise InputError(
                f"unknown device {self.name!r}; {known} (or a tcp://, ipc:// or udp:// address)"
            )
        if self.source.allocator and self.name == "model":
            raise InputError(
                f"the model device runs no RTL; choose {setting('device', 'verilator')}, or drop "
                f"{setting('allocator_rtl')} to run the rule on the host"
            )
        if self.source.needs_verilog and self.name in ("amaranth", "model"):
            raise InputError(
                f"the {self.name} device runs no Verilog; choose {setting('device', 'verilator')}"
            )
        if self.source.design.closed_loop and self.name in SLOW:
            raise InputError(
                f"{self.name} runs no closed loop; choose {setting('device', 'verilator')} or model"
            )
        if self.waves and self.name == "model":
            raise InputError(
                f"the model device has no signals; drop {setting('waves')}, or choose an RTL device"
            )

    @property
    def info(self) -> DeviceInfo:
        return device_info(self.name, self.source.design, self.source.allocator_identity)

    @property
    def is_slow(self) -> bool:
        return self.name in SLOW

    @property
    def can_share_process(self) -> bool:
        return self.name in ("model", "verilator") and not (self.has_own_rtl or self.waves)

    @property
    def has_own_rtl(self) -> bool:
        return bool(self.source.verilog or self.source.allocator)

    def built(self) -> "LocalDevice":
        """Fills the cache, so that :meth:`open` is quick."""
        if self.is_built:
            return self
        try:
            if self.name == "verilator":
                tools.require_verilator()
                verilator.build_libraries(self.source, waves=self.waves is not None)
            elif self.name in _COCOTB:
                simulation_of(_COCOTB[self.name], self.source, waves=self.waves is not None)
        except DeviceError as error:
            return self._instead_of_verilator(error)
        return replace(self, is_built=True)

    def available(self) -> "LocalDevice":
        """Returns this device, or its fallback if Verilator is missing. It builds nothing."""
        try:
            if self.fallback:
                tools.require_verilator()
        except DeviceError as error:
            return self._instead_of_verilator(error)
        return self

    def _instead_of_verilator(self, error: DeviceError) -> "LocalDevice":
        """Returns the fallback on Amaranth's simulator if that may be, or raises ``error``."""
        source = self.source
        if not self.fallback or source.needs_verilog or source.design.closed_loop:
            raise error
        warn(
            "using the slow amaranth device, since Verilator cannot build here: "
            + message_of(error)
        )
        return replace(
            self, name="amaranth", source=replace(source, design=self.fallback), fallback=None
        )

    def check(self, *, other_machines: bool) -> None:
        lint(self.source, icarus=self.name == "cocotb-icarus")

    @contextmanager
    def open(self) -> Iterator[Backend]:
        if self.name == "model":
            yield ModelBackend(self.info)
        else:
            with self._open_bus() as bus:
                yield Driver(bus, self.source.design)

    def _open_bus(self) -> AbstractContextManager[Bus]:
        # Opened again after a failure, it leaves the waveform of that failure alone.
        waves = None if self.waves and self.waves.exists() else self.waves
        wait_s = self.timeout_s if self.source.design.external_allocator else 0
        if self.name == "verilator":
            return verilator.open_bus(self.source, waves, wait_s)
        if self.name == "amaranth":
            from beambits_sim.devices import amaranth  # Slow to import.

            return amaranth.open_bus(self.source, waves, wait_s)
        return cocotb.open_bus(_COCOTB[self.name], self.source, waves, wait_s)
