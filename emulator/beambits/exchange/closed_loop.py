"""The closed loop: samples go in at one scale, and the device does all the rest by itself."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from beambits.base.arrays import Ints, ratio
from beambits.base.errors import DeviceError, InputError, warn
from beambits.base.formats import FRONTHAUL_FRACTION_BITS, MOST_NOISE_FLOOR
from beambits.base.messages import setting
from beambits.baseband.pieces import PIECE_SAMPLES
from beambits.exchange.checks import check_codes, judge
from beambits.exchange.lateness import Lateness
from beambits.exchange.queue import RequestQueue
from beambits.files.packed import Packet, read_packets
from beambits.frontend.digitiser import HALF_RANGE, as_voltages, in_least_bits
from beambits.frontend.meter import START_UP_BLOCKS, PowerMeterModel, Window
from beambits.frontend.quantizer import beta_table
from beambits.frontend.scaler import choose_scales, scaled_codes, scaled_values, steps_of
from beambits.results.record import BlockRecord, PackedOutput, Transfer
from beambits.results.verdict import Mismatch, Verdict
from beambits.scenario.settings import Scenario
from beambits.sources.antennas import AntennaBlock
from beambits.sources.block import WAIT, Piece, Wait
from beambits.transport.client import Connection
from beambits.transport.loop_allocator import LoopAllocator
from beambits.transport.protocol import Message

# By default full scale is this many standard deviations of the strongest chain, which leaves it
# 30 dB to rise; or of the noise, which then spans 32 of the samples' least bit.
_OF_THE_STRONGEST, _OF_THE_NOISE = 128, 1024
_NOTABLE_ROUNDING = 0.1  # Of the noise, in a block whose strongest chain is not far above that.


@dataclass(frozen=True)
class _Packing:
    """A block in flight: what was sent, the meter's window that scales it, and the words so far."""

    block: AntennaBlock
    voltages: Ints
    input_clipped: int
    window: Window
    words: list[bytes] = field(default_factory=list)

    def take_words(self, reply: Message) -> None:
        self.words.append(bytes(reply.payload))


class ClosedLoop:
    """The host of a device that measures, allocates, scales and packs, and answers with packets.

    The device's meter does not depend on the bits, so the model measures each block as it is sent.
    The first block that is not silent sets the noise floor, and ``full_scale`` if that is None.
    """

    def __init__(
        self, connection: Connection, scenario: Scenario, verdict: Verdict, full_scale: float | None
    ) -> None:
        self._full_scale = full_scale
        self._verdict = verdict
        self._power_model = scenario.power_model
        self._queue = RequestQueue(connection)
        self._look_ahead = connection.info.look_ahead
        self._in_a_beat = connection.info.samples_per_clock
        self._meter = PowerMeterModel(scenario.chains, connection.hello.period, self._look_ahead)
        self._allocator = LoopAllocator(connection.info, connection.hello)
        self._lateness = Lateness(lambda window: self._allocator(window).expected)
        self._floor_removed = scenario.policy.allocator.floor_removed or 0
        if self._allocator.link_bits:  # Water-filling lowers the error of all that a chain holds.
            self._floor_removed = 0
        if self._look_ahead and scenario.period > 1:
            warn(f"{setting('period')} holds only the beams: each block gets its own bits")
        self._alpha = 1 - beta_table(scenario.quantizer)
        self._has_floor = False
        self._warned: set[str] = set()
        self._bits: Ints | None = None  # Those in force, once a chain has been on.
        self._clip_count = 0

    def run(self, blocks: Iterable[AntennaBlock | Wait]) -> Iterator[BlockRecord]:
        """Yields the record of each block, in order. It may be called again."""
        for block in itertools.chain(blocks, [WAIT]):
            if block is WAIT:
                yield from self._queue.drain()
            else:
                yield from self._send(block)

    def _send(self, block: AntennaBlock) -> Iterator[BlockRecord]:
        if not self._has_floor and block.power.any():
            self._set_levels(block)
        voltages, clipped = self._digitise(block)
        if len(voltages) % self._in_a_beat:
            raise InputError(
                f"a closed loop takes whole beats, and a block has {len(voltages)} samples; give "
                f"it a multiple of {self._in_a_beat}, or lower {setting('samples_per_clock')}"
            )
        if 0 < self._look_ahead < len(voltages):
            self._warn_once(
                "long",
                f"a block of {len(voltages)} samples is scaled by its first {self._look_ahead} "
                f"only; raise {setting('look_ahead')} to {len(voltages)}",
            )
        packing = _Packing(block, voltages, clipped, self._meter.measure(voltages))
        length = self._in_a_beat * max(1, PIECE_SAMPLES // (self._in_a_beat * voltages.shape[1]))
        for start in range(0, len(voltages), length):
            piece = voltages[start : start + length]
            is_last = start + length >= len(voltages)
            self._queue.submit("pack", piece, packing.take_words, last=is_last)
            yield from self._queue.make_room()
        self._queue.submit("counters", handler=partial(self._finish, packing))

    def _set_levels(self, block: AntennaBlock) -> None:
        """Chooses full scale, and tells the device its noise floor at that scale."""
        strongest, noise = np.sqrt(np.array([block.power.max(), block.thermal_noise]) / 2)
        if not self._full_scale:
            self._full_scale = float(max(_OF_THE_STRONGEST * strongest, _OF_THE_NOISE * noise))
        floor = self._floor_removed * 2 * (noise * HALF_RANGE / self._full_scale) ** 2
        self._meter.noise_floor = round(min(floor, MOST_NOISE_FLOOR))
        self._queue.submit("set_floor", np.array([self._meter.noise_floor], "<u4"))
        self._has_floor = True

    def _digitise(self, block: AntennaBlock) -> tuple[Ints, int]:
        full_scale = self._full_scale or 1
        voltages, clipped = as_voltages(in_least_bits(block.whole(), block.power, full_scale))
        if clipped:
            self._warn_once(
                "clipped",
                f"samples are clipped at full scale, {full_scale:.4g}; "
                f"raise {setting('full_scale')}",
            )
        if block.power.any() and not voltages.any():
            warn(
                f"a block rounds to 0 at full scale {full_scale:.4g}; lower {setting('full_scale')}"
            )
        elif block.power.any():
            rounding = (full_scale / HALF_RANGE) ** 2 / 6
            if rounding > _NOTABLE_ROUNDING * max(block.thermal_noise, block.power.max() / 10):
                self._warn_once(
                    "rounded",
                    f"at full scale {full_scale:.4g}, rounding the input adds {rounding:.3g} to a "
                    f"noise of {block.thermal_noise:.3g}; lower {setting('full_scale')}, which is "
                    "otherwise set by the first block",
                )
        return voltages, clipped

    def _warn_once(self, kind: str, message: str) -> None:
        if kind not in self._warned:
            self._warned.add(kind)
            warn(message)

    def _check_size(self, packing: _Packing, words: bytes) -> None:
        """Warns if a packet passed its fronthaul's rate, which only too short a block can cause."""
        register, samples = self._allocator.link_bits, len(packing.voltages)
        if (
            not register
            or 8 * len(words) << FRONTHAUL_FRACTION_BITS <= register * packing.voltages.size
        ):
            return
        if samples < packing.window.block_samples:
            cause = "the bits were chosen for a longer one"
            remedy = f"add {setting('look_ahead', packing.window.block_samples)}"
        else:
            cause = "its header alone does"
            remedy = f"raise {setting('samples')} or {setting('link_bits')}"
        self._warn_once(
            "size",
            f"the packet of a block of {samples} samples passes the fronthaul's rate: "
            f"{cause}; {remedy}",
        )

    def _finish(self, packing: _Packing, counters: Message) -> BlockRecord:
        """Checks a block's packet, and decodes it."""
        words = b"".join(packing.words)
        clipped = counters.header["clipped"] - self._clip_count
        self._clip_count += clipped
        packet = self._checked_packet(packing, words, clipped)

        least_bit = (self._full_scale or 0) / HALF_RANGE
        output = scaled_values(packet.codes, packet.bits, packet.scales)
        self._check_size(packing, words)
        if not self._look_ahead:
            own = Window.of(packing.voltages, self._meter.noise_floor)
            self._lateness.add(packing.voltages, output, own)
        output *= ratio(np.asarray(least_bit), self._alpha[packet.bits]).astype(np.float32)
        packed = PackedOutput(
            words=words,
            rounding_power=least_bit**2 / 6,
            steps=np.where(packet.bits > 0, steps_of(packet.scales) * least_bit, 0.0),
            full_scale=self._full_scale,
            clipped=clipped,
            is_blank=not self._look_ahead and packing.block.index < START_UP_BLOCKS,
            input_clipped=packing.input_clipped,
        )
        transfer = Transfer(
            first_sample=0,
            samples=len(output),
            allocated=packing.block.allocates,
            switched=self._switch_to(packet.bits),
            bits=packet.bits,
            gains=packing.window.gains,
        )
        return packing.block.record_of(output, transfer, transfer.switched, packed)

    def _switch_to(self, bits: Ints) -> tuple[int, int]:
        """The comparators that go on and off at a cost. Powering up has none."""
        on, off = (0, 0) if self._bits is None else self._power_model.toggles(self._bits, bits)
        if self._bits is not None or bits.any():
            self._bits = bits
        return int(on), int(off)

    def _checked_packet(self, packing: _Packing, words: bytes, clipped: int) -> Packet:
        """The one packet in ``words``. Its bits, scales and codes are held to the model's."""
        index, voltages, verdict = packing.block.index, packing.voltages, self._verdict
        packets = list(read_packets(words))
        found = [(each.number, each.codes.shape) for each in packets]
        if found != [(index % 2**32, voltages.shape)]:
            raise DeviceError(
                f"the RTL's packed words do not decode to block {index}; run beambits verify"
            )
        packet = packets[0]
        judge(self._allocator(packing.window), packet.bits, index, verdict)

        scales = choose_scales(packing.window.levels, packet.bits)
        if len(wrong := np.flatnonzero(scales != packet.scales)):
            values = int(scales[wrong[0]]), int(packet.scales[wrong[0]])
            mismatch = Mismatch("allocations", "the scale", index, int(wrong[0]), None, *values)
            verdict.note(mismatch, len(wrong))

        codes, due_clipped = scaled_codes(voltages, packet.bits, packet.scales)
        check_codes(Piece(0, voltages, codes, last=True), packet.codes, index, verdict)
        if clipped != due_clipped:
            verdict.note(Mismatch("counters", "clipped", index, None, None, due_clipped, clipped))
        return packet
