"""Choosing a device, and running it in a process of its own for as long as it is needed."""

import hashlib
import os
import pickle
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from functools import partial
from pathlib import Path

from beambits.base.calls import check_types
from beambits.base.errors import DeviceError, InputError, message_of, warn
from beambits.base.messages import setting
from beambits.exchange.hello import hello_for
from beambits.link import protocol
from beambits.link.client import Endpoint, Start
from beambits.link.protocol import Hello, Refusal
from beambits.link.security import Keys, is_address
from beambits.scenario.settings import Scenario
from beambits_rtl import Design
from beambits_sim.devices.board import BoardDevice
from beambits_sim.devices.board_link import is_board, split_address
from beambits_sim.devices.driver import with_own_settings
from beambits_sim.devices.local import LocalDevice
from beambits_sim.toolchain import tools
from beambits_sim.toolchain.lint import includes_files, lint
from beambits_sim.toolchain.processes import last_words, started
from beambits_sim.toolchain.scratch import socket_folder
from beambits_sim.toolchain.source import Source, Verilog, make_design

_WIDE_LANES, _WIDE_SAMPLES = 16, 2**16
ONLY_STREAMS = (
    f"only stream and FrontEnd run a closed loop; use one of them, or drop {setting('closed_loop')}"
)

Prepared = LocalDevice | BoardDevice | Endpoint


@dataclass(frozen=True)
class Device:
    """Which device to use, and how. Where a ``Device`` is wanted, its name alone will do.

    Attributes
    ----------
    name : ``auto``, ``verilator``, ``cocotb-icarus``, ``cocotb-verilator``, ``amaranth``,
        ``model``, the ``tcp://`` or ``ipc://`` address of one that is served, or the ``udp://``
        address of a board
    verilog : a changed ``beambits_controller.v`` to simulate in place of the generated one
    waves : a VCD file to write; it must not exist
    lanes : chains converted each clock; by default 4, or on Verilator 16 where that is faster
    key, server_key : for a device that asks for keys, one's secret key file and its public one
    timeout_s : how long the device may be silent
    converter : ``flash``, the default, or ``binary``, which gives the same codes by shifting
    closed_loop : a binary core that measures, allocates, scales and packs by itself; for ``stream``
        and ``FrontEnd``, on ``verilator`` or ``model``
    """

    name: str = "auto"
    verilog: str | Path | None = None
    waves: str | Path | None = None
    lanes: int | None = None
    key: str | Path | None = None
    server_key: str | Path | None = None
    timeout_s: float = protocol.TIMEOUT_S
    converter: str | None = None
    closed_loop: bool = False

    def __post_init__(self) -> None:
        check_types(Device, vars(self))
        if not 1 <= self.timeout_s <= 86400:
            raise InputError(f"the time limit cannot be {self.timeout_s} s; choose 1 to 86400")
        if self.closed_loop and self.name not in ("auto", "verilator", "model"):
            raise InputError(
                f"{self.name} runs no closed loop; choose {setting('device', 'verilator')} or model"
            )
        if is_address(self.name) and (self.verilog or self.waves or self.lanes or self.converter):
            raise InputError(
                "give --verilog, --waves, --lanes and --converter to that device's serve command"
            )
        if is_board(self.name):
            split_address(self.name)
            if self.verilog or self.waves or self.lanes:
                raise InputError(
                    f"a board runs its bitstream; drop {setting('verilog')}, {setting('waves')} "
                    f"and {setting('lanes')}"
                )
            if self.key or self.server_key:
                raise InputError("a board has no keys; put beambits serve in front of it")
        if (self.key or self.server_key) and not (
            self.key and self.server_key and is_address(self.name)
        ):
            raise InputError(
                f"{setting('key')} and {setting('server_key')} go together, with a "
                f"{setting('device')} address"
            )

    @classmethod
    def of(cls, device: "Device | str") -> "Device":
        return cls(device) if isinstance(device, str) else device

    @property
    def is_single(self) -> bool:
        """Whether it exists already, so that work for it must take turns."""
        return is_address(self.name) or is_board(self.name)

    def prepare(self, work: Hello | Scenario) -> Prepared:
        """The running device that is named, or a built one large enough for ``work``."""
        hello = work if isinstance(work, Hello) else hello_for(work)
        if is_address(self.name):
            keys = None
            if self.key and self.server_key:
                keys = Keys(Path(self.key), [Path(self.server_key)])
            return Endpoint(self.name, self.timeout_s, keys)
        if is_board(self.name):
            board = self.board()
            board.check(hello)
            return board
        device = self.local(self._design_for(hello))
        self._check_size(device, hello)
        built = self._widened(device, work) if isinstance(work, Scenario) else device
        try:
            built.build()
        except DeviceError as error:
            if self.name != "auto" or self.verilog or self.closed_loop:
                raise
            return LocalDevice(_fall_back(error), device.source, device.waves)
        return built

    def _widened(self, device: LocalDevice, scenario: Scenario) -> LocalDevice:
        """The device with more lanes, if the user left them open and more would be faster.

        They spread the rest of a clock's work over more samples, but each is also simulated
        throughout an allocation, so they pay only if enough samples pass for each.
        """
        samples = scenario.block_samples(0) * scenario.blocks_per_allocation * scenario.chains
        pays = samples >= _WIDE_SAMPLES and scenario.chains >= 2 * _WIDE_LANES
        is_open = not (self.lanes or self.verilog or self.waves or scenario.flawed_comparators)
        if device.name == "verilator" and is_open and pays:
            return replace(device, source=Source(replace(device.source.design, lanes=_WIDE_LANES)))
        return device

    def board(self) -> BoardDevice:
        """The board at this address, as it describes itself."""
        board = BoardDevice.find(self.name, self.timeout_s)
        built = board.design.converter
        if self.converter not in (None, built):
            raise InputError(
                f"the board at {self.name} has {built} converters; drop {setting('converter')}"
            )
        return board

    def local(self, design: Design) -> LocalDevice:
        """This device at the size of ``design``, not yet built."""
        name = self.name
        if name == "auto":
            try:
                tools.require_verilator()
                name = "verilator"
            except DeviceError as error:
                if self.verilog or design.closed_loop:
                    raise
                name = _fall_back(error)
        waves = Path(self.waves).absolute() if self.waves else None
        if waves and (waves.exists() or not os.access(waves.parent, os.W_OK)):
            raise InputError(
                f"{self.waves} exists already or cannot be written; choose another name"
            )
        return LocalDevice(name, Source.of(design, self.read_verilog()), waves)

    def read_verilog(self) -> Verilog | None:
        return Verilog.read(self.verilog) if self.verilog else None

    def portable(self) -> "Device":
        """This device with its Verilog inside it, to be started by a worker."""
        settings = {each.name: getattr(self, each.name) for each in fields(Device)}
        return _Portable(**settings, carried=self.read_verilog())

    def identity(self) -> str:
        """A line that says all about the device that resumed work must share."""
        parts = [self.name]
        if self.lanes:
            parts.append(str(self.lanes))
        if self.converter == "binary":
            parts.append("binary")
        if verilog := self.read_verilog():
            parts.append(hashlib.sha256(verilog.text.encode()).hexdigest())
        return " ".join(parts)

    def starter(self, prepared: Prepared, scenario: Scenario, *, other_machines: bool) -> Start:
        """A function with which each worker starts its own device, like the one ``prepared``."""
        assert isinstance(prepared, LocalDevice)
        if other_machines:
            self.check([hello_for(scenario)], other_machines=True)
        return partial(replace(self.portable(), name=prepared.name).started, scenario)

    def check(self, hellos: Iterable[Hello], *, other_machines: bool) -> None:
        """Refuses what a worker would refuse for any of ``hellos``, and builds nothing."""
        if is_address(self.name):
            return
        if is_board(self.name):
            board = self.board()
            for hello in hellos:
                board.check(hello)
            return
        verilog = self.read_verilog()
        if verilog and other_machines and includes_files(verilog):
            raise InputError(
                f"{self.verilog} includes other files, which workers may not have; "
                "put their text in it"
            )
        name = "verilator" if self.name == "auto" else self.name
        sources = set()
        for hello in dict.fromkeys(hellos):
            device = LocalDevice(name, Source.of(self._design_for(hello), verilog))
            self._check_size(device, hello)
            sources.add(device.source)
        for source in sources:
            lint(source, icarus=name == "cocotb-icarus")

    def _design_for(self, hello: Hello) -> Design:
        if self.closed_loop and not hello.closed_loop:
            raise InputError(ONLY_STREAMS)
        fitting = max(Design.max_chains, 1 << (hello.chains - 1).bit_length())
        return make_design(
            self.lanes,
            max_chains=hello.chains if self.closed_loop else fitting,
            max_bits=hello.max_bits or Design.max_bits,
            external_comparators=hello.input == "thermometer",
            closed_loop=self.closed_loop,
            **{"converter": self.converter} if self.converter else {},
        )

    def _check_size(self, device: LocalDevice, hello: Hello) -> None:
        built = device.info.converter
        if self.converter not in (None, built):
            raise InputError(f"{self.verilog} has {built} converters; drop {setting('converter')}")
        if device.info.closed_loop != self.closed_loop:
            remedy = (
                f"drop {setting('closed_loop')}"
                if self.closed_loop
                else f"stream it with {setting('closed_loop', True)}"
            )
            raise InputError(
                f"{self.verilog} has {'no' if self.closed_loop else 'a'} closed loop; {remedy}"
            )
        try:
            device.info.check(hello)
        except Refusal as refusal:
            cause = refusal.message.partition(";")[0]
            raise InputError(
                f"{self.verilog} does not fit: {cause}; generate it at that size"
            ) from None

    @contextmanager
    def running(self, prepared: Prepared) -> Iterator[Endpoint]:
        """Starts what :meth:`prepare` returned, unless it is running, and stops it afterwards."""
        if isinstance(prepared, Endpoint):
            yield prepared
            return
        with socket_folder() as folder:
            address = f"ipc://{folder}/device"
            log = folder / "device.log"
            job = folder / "job.pickle"
            job.write_bytes(pickle.dumps((prepared, address)))
            command = [sys.executable, "-P", "-m", "beambits_sim.devices.child", str(job)]
            with started(command, log, env={"OPENBLAS_NUM_THREADS": "1"}) as process:

                def check() -> None:
                    if process.poll() is not None:
                        raise DeviceError(
                            f"the {prepared.name} device died (status {process.returncode}; "
                            f"{last_words(log)}); run beambits doctor, and try again"
                        )

                yield Endpoint(address, self.timeout_s, check=check, reword=with_own_settings)

    @contextmanager
    def started(self, work: Hello | Scenario) -> Iterator[Endpoint]:
        with self.running(self.prepare(work)) as endpoint:
            yield endpoint


@dataclass(frozen=True)
class _Portable(Device):
    """A device that carries its Verilog with it.

    It never opens the path in ``verilog``, where another machine may have another file.
    """

    carried: Verilog | None = None

    def read_verilog(self) -> Verilog | None:
        return self.carried


def _fall_back(error: DeviceError) -> str:
    warn(f"using the slow amaranth device, since Verilator cannot build here: {message_of(error)}")
    return "amaranth"
