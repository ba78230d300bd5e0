"""A source that loses and repeats beats, and a reader that stalls or comes late."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import cocotb
import numpy as np
from cocotb.triggers import FallingEdge, RisingEdge, with_timeout

from beambits.frontend.flash import decode, ideal_codes
from beambits_sim.benches.settings import DESIGN, EFFORT, IN_A_BEAT, unless
from beambits_sim.benches.testbench import RECOVERS, Testbench, words

_SPARE_LANES = 1 if DESIGN.lanes > 1 else 0  # They leave the last row partly empty.
CHAINS = min(DESIGN.max_chains, 3 * DESIGN.lanes - _SPARE_LANES)
ROWS = -(-CHAINS // DESIGN.lanes)
SAMPLES = 8  # Turns of a block.
LENGTH = SAMPLES * IN_A_BEAT
BEATS = SAMPLES * ROWS


class ReceivedBlock(NamedTuple):
    """A block as the reader got it. A blank beat, which has no resolution, is None."""

    beats: list[int | None]
    damaged: bool


class FaultyStream:
    """A free-running source of random samples, and the ``blocks`` that the reader gets.

    Attributes
    ----------
    inputs, codes : of each beat of the source, whether or not it is sent
    """

    def __init__(self, bench: Testbench, blocks: int) -> None:
        self._bench = bench
        samples = bench.random_inputs(blocks * SAMPLES)
        if DESIGN.external_comparators:
            codes = decode(samples, bench.bits, DESIGN.max_bits, correct=True)[0]
        else:
            codes = ideal_codes(samples, bench.bits)
        self.inputs = bench.beats(samples)
        self.codes = words(codes.astype(np.uint8))
        self.blocks: list[ReceivedBlock] = []
        self.stop = cocotb.start_soon(self._watch()).cancel

    @classmethod
    async def start(cls, bench: Testbench, blocks: int, **settings: int) -> "FaultyStream":
        bits = np.full(CHAINS, DESIGN.max_bits)
        await bench.load_manual(bits)
        bench.expect(bits)
        await bench.write(**{"block_length": LENGTH, "free_running": 1, "marked": 1} | settings)
        return cls(bench, blocks)

    async def send(self, beats: Sequence[int], *, rests: float = 0, every: int = ROWS) -> None:
        """Sends those beats of the source, with ``tlast`` on one in ``every``."""
        bench, dut = self._bench, self._bench.dut
        for beat in beats:
            await FallingEdge(dut.aclk)
            while bench.rng.random() < rests:
                dut.s_axis_sample_tvalid.value = 0
                await FallingEdge(dut.aclk)
            dut.s_axis_sample_tdata.value = self.inputs[beat]
            dut.s_axis_sample_tlast.value = int(beat % every == every - 1)
            if DESIGN.block_mark:
                dut.s_axis_sample_tuser.value = int(beat % BEATS == 0)
            dut.s_axis_sample_tvalid.value = 1
        await FallingEdge(dut.aclk)
        dut.s_axis_sample_tvalid.value = 0

    async def _watch(self) -> None:
        dut = self._bench.dut
        beats: list[int | None] = []
        while True:
            await RisingEdge(dut.aclk)
            if dut.flushing.value:
                beats = []
            if dut.m_axis_code_tvalid.value and dut.m_axis_code_tready.value:
                codes = int(dut.m_axis_code_tdata.value)
                tags = int(dut.m_axis_code_tuser.value)
                assert tags or not codes, "a blank beat has codes"
                beats.append(codes if tags else None)
                if dut.m_axis_code_tlast.value:
                    self.blocks.append(ReceivedBlock(beats, bool(dut.block_damaged.value)))
                    beats = []

    async def starts(self, step: int = BEATS) -> list[int]:
        """The source's beat at which each unmarked block begins, which is a multiple of ``step``.

        Each must be a run of the source's whole samples, and later than the one before.
        """
        await self._bench.idle(BEATS + 80)
        found = [-BEATS]
        for number, block in enumerate(self.blocks):
            if not block.damaged:
                later = range(found[-1] + BEATS, len(self.codes), step)
                fits = (at for at in later if self.codes[at : at + BEATS] == block.beats)
                found.append(next(fits, -1))
                assert found[-1] >= 0, f"block {number} is unmarked, and is none of the source's"
        return found[1:]


def _slipped(bench: Testbench, beats: range, count: int) -> list[int]:
    """``beats`` with ``count`` of them lost or repeated, in samples that lie well apart."""
    samples = bench.rng.choice(np.arange(0, len(beats) // ROWS - 2, 3), count, replace=False)
    times = np.ones(len(beats), int)
    times[samples * ROWS + bench.rng.integers(ROWS, size=count)] = bench.rng.choice([0, 2], count)
    return [int(beat) for beat in np.repeat(beats, times)]


async def _stall(bench: Testbench, times: int) -> None:
    for _ in range(times):
        await bench.idle(bench.draw(1, 4 * BEATS))
        bench.codes.pause = True
        await bench.idle(bench.draw(1, 60))
        bench.codes.pause = False


@unless(not RECOVERS or ROWS == 1)
@cocotb.test()
@cocotb.parametrize(stalls=[False, True])
async def beats_that_are_lost_repeated_and_stalled_spoil_only_marked_blocks(
    dut: Any, stalls: bool
) -> None:
    bench = await Testbench.start(dut)
    rough = 10 + 2 * EFFORT  # The blocks among which the faults fall.
    faults = 4 + EFFORT
    stream = await FaultyStream.start(bench, rough + 8)
    stall_count = rough // 3 if stalls else 0
    reader = cocotb.start_soon(_stall(bench, stall_count))
    await stream.send(_slipped(bench, range(rough * BEATS), faults), rests=0.1)
    await reader
    await stream.send(range(rough * BEATS, (rough + 8) * BEATS))
    starts = await stream.starts(ROWS)
    assert np.diff(starts[-3:]).tolist() == [BEATS] * 2 and not stream.blocks[-1].damaged
    assert await bench.read("realignments") == faults
    errors = await bench.flags("errors")
    assert set() < errors - {"overrun"} <= {"short_sample", "long_sample"}
    assert ("overrun" in errors) == (await bench.read("lost_blocks") > 0)
    if not stalls:
        assert 0 < len(stream.blocks) - len(starts) <= faults


@unless(not RECOVERS or ROWS < 3)
@cocotb.test()
async def each_slip_raises_its_own_flag(dut: Any) -> None:
    """Samples that come too close together are each cut short, as by a lost beat."""
    bench = await Testbench.start(dut)
    stream = await FaultyStream.start(bench, 2)
    for beats, flag in (([0, 2], "short_sample"), ([0, 0, 1, 2], "long_sample")):
        await stream.send(beats * SAMPLES + list(range(BEATS)))
        await bench.idle(40)
        assert await bench.flags("errors") == {flag}
        assert [(len(each.beats), each.damaged) for each in stream.blocks[-2:]] == [
            (len(beats) * SAMPLES, True),
            (BEATS, False),
        ]
        await bench.write(errors=2**32 - 1)
    many = 100 // SAMPLES * SAMPLES  # For the count's upper bits.
    await stream.send([0, 2] * many)
    await bench.idle(40)
    await bench.write(marked=0, block_length=0, errors=2**32 - 1)
    await stream.send([0, 1], every=2)
    await stream.send(range(BEATS), every=BEATS)
    await bench.idle(40)
    assert [each.damaged for each in stream.blocks[-2:]] == [True, False]
    assert await bench.flags("errors") == {"short_block"}
    assert await bench.read("realignments") == 2 * SAMPLES + many


@unless(not RECOVERS)
@cocotb.test()
@cocotb.parametrize(counted=[False, True])
async def a_reader_that_pauses_loses_whole_blocks_and_no_tlast(dut: Any, counted: bool) -> None:
    bench = await Testbench.start(dut)
    blocks = 24 + 6 * EFFORT
    stream = await FaultyStream.start(
        bench, blocks, marked=0, block_length=LENGTH if counted else 0
    )
    bench.codes.pause = True
    sending = cocotb.start_soon(stream.send(range(blocks * BEATS), rests=0.05, every=BEATS))
    await bench.idle(45)
    bench.codes.pause = False
    await _stall(bench, blocks // 4)
    await sending
    whole = len(await stream.starts())
    assert {len(block.beats) for block in stream.blocks} == {BEATS}
    assert all(block.damaged == (None in block.beats) for block in stream.blocks)
    assert 0 < await bench.read("lost_blocks") == blocks - whole
    assert (await bench.counters())["blocks"] == len(stream.blocks)
    assert (await bench.flags("errors"), await bench.read("realignments")) == ({"overrun"}, 0)


@unless(not RECOVERS)
@cocotb.test()
async def software_can_stop_flush_and_start_on_a_whole_block(dut: Any) -> None:
    bench = await Testbench.start(dut)
    stream = await FaultyStream.start(bench, 60)
    sent = 0

    async def send(count: int) -> None:
        nonlocal sent
        await stream.send(range(sent, sent + count))
        sent += count

    await send(BEATS + 1)
    await bench.write(stop=1)
    await bench.idle(40)
    assert await bench.flags("status") == {"in_block"}  # That block is finished first.
    await send(2 * BEATS)
    assert await stream.starts() == [0, BEATS] and "stopped" in await bench.flags("status")
    await bench.write(stop=0)
    await send(2 * BEATS - 1)
    assert (await stream.starts())[2:] == [4 * BEATS] and await bench.read("lost_blocks") == 0

    # The reader comes late: in a block's first beats, among its blanks, and blocks later.
    for late in (1, BEATS, 3 * BEATS + 41):
        bench.codes.pause = True
        await send(late)
        await bench.write(stop=1)
        assert "stopped" not in await bench.flags("status")
        await bench.command("flush")
        await bench.idle(50)
        assert await bench.flags("status") - {"in_block"} == {"stopped"}
        bench.codes.pause = False
        count = len(stream.blocks)
        await bench.write(stop=0)
        await send(-sent % BEATS + BEATS)
        await bench.idle(40)
        assert stream.blocks[count:] == [ReceivedBlock([*stream.codes[sent - BEATS : sent]], False)]


@unless(not RECOVERS)
@cocotb.test()
async def a_flush_beside_a_running_source_spoils_no_later_block(dut: Any) -> None:
    bench = await Testbench.start(dut)
    blocks = (20 + 10 * EFFORT + 600 // BEATS) * (3 if DESIGN.register_clock else 1)
    stream = await FaultyStream.start(bench, blocks)
    sending = cocotb.start_soon(stream.send(range(blocks * BEATS)))
    was_seen = DESIGN.register_clock  # Across its clocks, a read takes longer than a flush.
    for _ in range(2 + EFFORT):
        bench.codes.pause = True
        await bench.idle(bench.draw(20, 30))
        flush = cocotb.start_soon(bench.command("flush"))
        if DESIGN.register_clock:  # A reader that waited for the response would overrun a block.
            await with_timeout(RisingEdge(dut.flushing), 100, "us")
        else:
            await flush
            was_seen |= "flushing" in await bench.flags("status")
        bench.codes.pause = False
        await flush
        await bench.idle(bench.draw(1, 2 * BEATS))
    await sending
    assert was_seen and (await stream.starts())[-1] == (blocks - 1) * BEATS
    assert not any(block.damaged for block in stream.blocks)


@unless(not RECOVERS)
@cocotb.test()
@cocotb.parametrize(by_tlast=[False, True])
async def a_write_in_mid_block_takes_effect_at_its_end(dut: Any, by_tlast: bool) -> None:
    """BLOCK_LENGTH gets its own value again, or another, or 0; or MARKED is set, with no marks."""
    bench = await Testbench.start(dut)
    before = {"block_length": 0 if by_tlast else LENGTH, "marked": 0}
    stream = await FaultyStream.start(bench, 3, **before)
    every = BEATS if by_tlast else 10**6
    changes = [{"block_length": each} for each in (LENGTH, IN_A_BEAT, 3 * LENGTH, 0)]
    for change in (*changes, {"marked": 1}):
        stream.blocks.clear()
        place = BEATS + bench.draw(1, BEATS - 1)
        await stream.send(range(place), every=every)
        await bench.write(**change)
        await stream.send(range(place, 2 * BEATS), every=every)
        await bench.write(**before)
        await stream.send(range(2 * BEATS, 3 * BEATS), every=every)
        assert await stream.starts() == [0, BEATS, 2 * BEATS], f"after {change}"
    assert not await bench.flags("errors")
