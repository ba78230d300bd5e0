"""A device that this machine can run: its name, its design, and how to build and open it."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path

from beambits.base.errors import InputError, suggestion
from beambits.base.messages import setting
from beambits.link.backend import Backend, ModelBackend
from beambits.link.protocol import TIMEOUT_S, DeviceInfo
from beambits_sim.devices import cocotb, verilator
from beambits_sim.devices.driver import Bus, Driver, device_info
from beambits_sim.toolchain.cocotb_sim import SimulatorName, simulation_of
from beambits_sim.toolchain.source import Source

_COCOTB: dict[str, SimulatorName] = {"cocotb-icarus": "icarus", "cocotb-verilator": "verilator"}
SLOW = (*_COCOTB, "amaranth")
NAMES = ("verilator", *SLOW, "model")


@dataclass(frozen=True)
class LocalDevice:
    """A simulator or the model, with the design that it runs.

    ``waves`` is a VCD file to write. A user's allocator may take ``timeout_s`` over one frame.
    """

    name: str
    source: Source
    waves: Path | None = None
    timeout_s: float = TIMEOUT_S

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

    def build(self) -> None:
        """Fills the cache, so that :meth:`open` is quick."""
        if self.name == "verilator":
            verilator.build_libraries(self.source, waves=self.waves is not None)
        elif self.name in _COCOTB:
            simulation_of(_COCOTB[self.name], self.source, waves=self.waves is not None)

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
