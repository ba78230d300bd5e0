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
from beambits.base.formats import MOST_LINK_BITS
from beambits.base.messages import setting
from beambits.link import protocol
from beambits.link.client import Endpoint, Start
from beambits.link.protocol import Hello, Refusal
from beambits.link.security import Keys, is_address
from beambits.plan.hello import hello_for
from beambits.scenario.settings import Scenario
from beambits_rtl import Design
from beambits_sim.devices.board import BoardDevice
from beambits_sim.devices.board_link import is_board, split_address
from beambits_sim.devices.driver import with_own_settings
from beambits_sim.devices.local import LocalDevice
from beambits_sim.devices.reference import as_reference
from beambits_sim.toolchain import tools
from beambits_sim.toolchain.lint import includes_files, lint
from beambits_sim.toolchain.processes import last_words, started
from beambits_sim.toolchain.scratch import socket_folder
from beambits_sim.toolchain.source import Source, Verilog, make_design
from beambits_sim.toolchain.user_allocator import (
    AllocatorRtl,
    UserAllocator,
    read_allocator,
)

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
    timeout_s : how long the device may be silent, and a user's allocator may take over a frame
    converter : ``flash``, the default, or ``binary``, which gives the same codes by shifting
    closed_loop : a binary core that measures, allocates, scales and packs by itself; for ``stream``
        and ``FrontEnd``, on ``verilator`` or ``model``
    allocator_rtl : an allocator of one's own, to take the place of the built-in one: Verilog or
        SystemVerilog files, ``FILE.py:COMPONENT``, or an Amaranth component's class. The scenario's
        ``allocator`` is its reference.
    allocator_top : its module, if the files leave that in doubt
    look_ahead : a closed loop that holds each block, of up to so many samples, until its own bits
        and scales are known
    link_bits : a closed loop that fills a link of so many bits for each I and each Q, headers
        included, in place of the ADCs' budget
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
    allocator_rtl: AllocatorRtl | None = None
    allocator_top: str | None = None
    look_ahead: int | None = None
    link_bits: float | None = None

    def __post_init__(self) -> None:
        check_types(Device, vars(self))
        if not 1 <= self.timeout_s <= 86400:
            raise InputError(f"the time limit cannot be {self.timeout_s} s; choose 1 to 86400")
        if self.look_ahead is not None or self.link_bits is not None:
            object.__setattr__(self, "closed_loop", True)
            make_design(max_chains=1, look_ahead=self.look_ahead, link_bits=self.link_bits)
        if self.closed_loop and self.name not in ("auto", "verilator", "model"):
            raise InputError(
                f"{self.name} runs no closed loop; choose {setting('device', 'verilator')} or model"
            )
        if is_address(self.name) and (self.verilog or self.waves or self.lanes or self.converter):
            raise InputError(
                "give --verilog, --waves, --lanes and --converter to that device's serve command"
            )
        if isinstance(self.allocator_rtl, list):  # So that the device can be hashed.
            object.__setattr__(self, "allocator_rtl", tuple(self.allocator_rtl))
        if is_address(self.name) and (self.allocator_rtl or self.allocator_top):
            raise InputError("give --allocator-rtl to that device's serve command")
        if is_board(self.name) and (self.allocator_rtl or self.allocator_top):
            raise InputError(
                f"a board has the built-in allocator; drop {setting('allocator_rtl')}, or choose "
                f"{setting('device', 'verilator')}"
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

    def fit(self, scenario: Scenario) -> Scenario:
        """The scenario as this device runs it.

        If the device has a user's allocator, the scenario's is its reference and chooses no bits.
        """
        if self._has_external_allocator(scenario):
            return as_reference(scenario)
        if scenario.rule and scenario.rule.in_core:
            raise InputError(
                f"the rule {scenario.rule} was the reference for an allocator's RTL, and stored "
                f"data never runs code; if you trust that RTL, add {setting('allocator_rtl')}"
            )
        if self.verilog and not scenario.allocation_method.in_core:
            warn(
                f"the allocator of {self.verilog} is not exercised, since {scenario.allocator} "
                f"runs on the host; to check RTL against a rule, use {setting('allocator_rtl')}"
            )
        return scenario

    def _has_external_allocator(self, scenario: Scenario) -> bool:
        if is_address(self.name) and scenario.rule:
            hello = Hello(chains=1, budget_bits=1, input=hello_for(scenario).input)
            with self._endpoint().connect(hello) as link:
                return link.info.allocator_rtl is not None
        if verilog := self.read_verilog():
            return Source.of(Design(), verilog).design.external_allocator
        return bool(self.allocator_rtl)

    def require_built_in_allocator(self, job: str) -> "Device":
        """This device, for a ``job`` that tries many allocators, or only the built-in one."""
        if self.allocator_rtl:
            raise InputError(
                f"{job} needs the built-in allocator; drop {setting('allocator_rtl')}, or use "
                "run or sweep"
            )
        return self

    def _endpoint(self) -> Endpoint:
        keys = None
        if self.key and self.server_key:
            keys = Keys(Path(self.key), [Path(self.server_key)])
        return Endpoint(self.name, self.timeout_s, keys)

    def prepare(self, work: Hello | Scenario) -> Prepared:
        """The running device that is named, or a built one large enough for ``work``."""
        hello = work if isinstance(work, Hello) else hello_for(work)
        if is_address(self.name):
            return self._endpoint()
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
            if self.name != "auto" or not _runs_on_amaranth(device.source):
                raise
            return replace(device, name=_fall_back(error))
        return built

    def _widened(self, device: LocalDevice, scenario: Scenario) -> LocalDevice:
        """The device with more lanes, if the user left them open and more would be faster.

        They spread the rest of a clock's work over more samples, but each is also simulated
        throughout an allocation, so they pay only if enough samples pass for each.
        """
        samples = (
            scenario.lengths.block_samples(0) * scenario.blocks_per_allocation * scenario.chains
        )
        pays = samples >= _WIDE_SAMPLES and scenario.chains >= 2 * _WIDE_LANES
        is_open = not (self.lanes or self.verilog or self.waves or scenario.flawed_comparators)
        if device.name == "verilator" and is_open and pays:
            design = replace(device.source.design, lanes=_WIDE_LANES)
            return replace(device, source=replace(device.source, design=design))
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
        source = Source.of(design, self.read_verilog(), self.read_allocator())
        name = self.name
        if name == "auto":
            try:
                tools.require_verilator()
                name = "verilator"
            except DeviceError as error:
                if not _runs_on_amaranth(source):
                    raise
                name = _fall_back(error)
        waves = Path(self.waves).absolute() if self.waves else None
        if waves and (waves.exists() or not os.access(waves.parent, os.W_OK)):
            raise InputError(
                f"{self.waves} exists already or cannot be written; choose another name"
            )
        return LocalDevice(name, source, waves, self.timeout_s)

    def read_verilog(self) -> Verilog | None:
        return Verilog.read(self.verilog) if self.verilog else None

    def read_allocator(self) -> UserAllocator | None:
        return read_allocator(self.allocator_rtl, self.allocator_top)

    def portable(self) -> "Device":
        """This device with its Verilog and its allocator inside it, to be started by a worker."""
        settings = {each.name: getattr(self, each.name) for each in fields(Device)}
        allocator = self.read_allocator()
        if allocator:  # A class may be one that only this process can import.
            settings["allocator_rtl"] = allocator.identity.name
        return _Portable(**settings, carried=self.read_verilog(), carried_allocator=allocator)

    def identity(self) -> str:
        """A line that says all about the device that resumed work must share."""
        parts = [self.name]
        if self.lanes:
            parts.append(str(self.lanes))
        if self.converter == "binary":
            parts.append("binary")
        if verilog := self.read_verilog():
            parts.append(hashlib.sha256(verilog.text.encode()).hexdigest())
        if allocator := self.read_allocator():
            parts += [allocator.identity.name, allocator.identity.sha256]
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
        allocator = self.read_allocator()
        sources = set()
        for hello in dict.fromkeys(hellos):
            device = LocalDevice(name, Source.of(self._design_for(hello), verilog, allocator))
            self._check_size(device, hello)
            sources.add(device.source)
        for source in sources:
            lint(source, icarus=name == "cocotb-icarus")

    def _design_for(self, hello: Hello) -> Design:
        if self.closed_loop and not hello.closed_loop:
            raise InputError(ONLY_STREAMS)
        fitting = max(Design.max_chains, 1 << (hello.chains - 1).bit_length())
        return make_design(
            lanes=self.lanes,
            max_chains=hello.chains if self.closed_loop else fitting,
            max_bits=hello.max_bits or Design.max_bits,
            external_comparators=hello.input == "thermometer",
            closed_loop=self.closed_loop,
            look_ahead=self.look_ahead,
            link_bits=MOST_LINK_BITS if self.link_bits else None,  # One build serves every rate.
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
        if self.look_ahead not in (None, device.info.look_ahead):
            raise InputError(
                f"{self.verilog} has a look-ahead of {device.info.look_ahead} samples; drop "
                f"{setting('look_ahead')}, or generate it with that"
            )
        if self.link_bits and not device.info.link_bits:
            raise InputError(
                f"{self.verilog} fills no link; generate it with {setting('link_bits')}"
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
    """A device that carries its Verilog and its allocator with it.

    It never opens their paths, where another machine may have other files.
    """

    carried: Verilog | None = None
    carried_allocator: UserAllocator | None = None

    def read_verilog(self) -> Verilog | None:
        return self.carried

    def read_allocator(self) -> UserAllocator | None:
        return self.carried_allocator


def _runs_on_amaranth(source: Source) -> bool:
    return not (source.needs_verilog or source.design.closed_loop)


def _fall_back(error: DeviceError) -> str:
    warn(f"using the slow amaranth device, since Verilator cannot build here: {message_of(error)}")
    return "amaranth"
