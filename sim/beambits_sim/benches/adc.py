"""The core beside an ADC, which never stops, may have no ``tlast``, and has latency."""

from collections import deque
from dataclasses import dataclass
from typing import Any

import cocotb
import numpy as np
from cocotb.triggers import FallingEdge, RisingEdge

from beambits.base.arrays import Ints
from beambits_rtl.converter.wake_up import NOTICE
from beambits_sim.benches.settings import DESIGN, EFFORT, IN_A_BEAT, unless
from beambits_sim.benches.testbench import REGISTERS, Testbench

CHAINS = DESIGN.max_chains
BITS = DESIGN.max_bits
LANES = DESIGN.lanes
ROWS = DESIGN.rows
FEW = min(CHAINS, 2 * LANES + 1)


@dataclass
class Beat:
    codes: list[int]
    tags: list[int]
    last: bool


class FreeRunningAdc:
    """An ADC that gives full scale on every clock, whatever ``tready`` says.

    Comparators that are off read 0.

    Attributes
    ----------
    sent : beats so far
    enabled : the comparators that were enabled on each clock, in one converter of each lane
    applied_at : the beats that were offered while ``allocation_applied`` was high
    beats : what came out
    """

    def __init__(self, bench: Testbench, tlast_every: int = 0) -> None:
        self._dut = bench.dut
        self._tlast_every = tlast_every
        self.sent = 0
        self.enabled: list[int] = []
        self.applied_at: list[int] = []
        self.beats: list[Beat] = []
        cocotb.start_soon(self._drive())
        cocotb.start_soon(self._watch())

    async def _drive(self) -> None:
        dut, width = self._dut, DESIGN.input_width
        enables: deque[int] = deque(maxlen=DESIGN.adc_latency + 1)
        while True:
            await FallingEdge(dut.aclk)
            words = [2**15 - 1] * LANES
            if DESIGN.external_comparators:
                enables.append(int(dut.comparator_enable.value))
                self.enabled.append(enables[-1].bit_count())
                words = [enables[0] >> lane * width & 2**width - 1 for lane in range(LANES)]
            dut.s_axis_sample_tdata.value = sum(
                words[adc // 2 % LANES] << adc * width for adc in range(2 * DESIGN.slots)
            )
            dut.s_axis_sample_tvalid.value = 1
            every = self._tlast_every
            dut.s_axis_sample_tlast.value = int(every > 0 and self.sent % every == every - 1)
            if dut.allocation_applied.value:
                self.applied_at.append(self.sent)
            self.sent += 1

    async def _watch(self) -> None:
        dut = self._dut
        while True:
            await RisingEdge(dut.aclk)
            if dut.m_axis_code_tvalid.value and dut.m_axis_code_tready.value:
                codes = int(dut.m_axis_code_tdata.value).to_bytes(DESIGN.word_bytes, "little")
                tags = int(dut.m_axis_code_tuser.value).to_bytes(LANES, "little")
                self.beats.append(Beat(list(codes), list(tags), bool(dut.m_axis_code_tlast.value)))

    def check_codes(self) -> None:
        """Each code is the highest of the resolution that it is tagged with."""
        for number, beat in enumerate(self.beats):
            expected = [2**tag - 1 for tag in beat.tags for _ in "IQ"] * IN_A_BEAT
            assert beat.codes == expected, f"beat {number}, tagged {beat.tags}"


def _rows(bits: Ints) -> list[list[int]]:
    return np.pad(bits, (0, -len(bits) % LANES)).reshape(-1, LANES).tolist()


@cocotb.test()
@cocotb.parametrize(counted=[False, True], samples=[1, 3])
async def an_adc_that_never_stops_gets_every_code_right(
    dut: Any, counted: bool, samples: int
) -> None:
    """Resolutions rise and fall, on the beat that the strobe marks, which begins a block."""
    bench = await Testbench.start(dut)
    await bench.write(block_length=samples * IN_A_BEAT if counted else 0, free_running=1)
    # With a block length, a tlast that comes at the wrong time is ignored.
    adc = FreeRunningAdc(bench, ROWS + 1 if counted else samples * ROWS)
    history = [np.zeros(CHAINS, dtype=int)]
    for bits in (
        np.full(CHAINS, BITS),
        *(bench.random_bits(CHAINS) for _ in range(1 + EFFORT // 2)),
    ):
        await bench.load_manual(bits)
        await bench.idle(2 * samples * ROWS + 20)
        history.append(bits)

    adc.check_codes()
    assert len(adc.applied_at) == len(history) - 1
    assert not any(beat % (samples * ROWS) for beat in adc.applied_at)
    for number, beat in enumerate(adc.beats):
        in_force = history[np.searchsorted(adc.applied_at, number, side="right")]
        assert beat.tags == _rows(in_force)[number % ROWS], f"beat {number}"
        assert beat.last == ((number + 1) % (samples * ROWS) == 0), f"beat {number}"
    assert await bench.flags("errors") == set()


@unless(not DESIGN.adc_latency)
@cocotb.test()
@cocotb.parametrize(period=[1, 5])
async def comparators_wake_just_in_time_where_blocks_end_by_count(dut: Any, period: int) -> None:
    """Each allocation is asked for just after the last took effect, and so waits for long."""
    bench = await Testbench.start(dut)
    lead = DESIGN.adc_latency + NOTICE + 2 * ROWS
    turns = -(-(3 * lead + 60 * CHAINS + 200) // (period * ROWS))
    await bench.write(block_length=turns * IN_A_BEAT, free_running=1, period=period)
    history = [np.where(np.arange(CHAINS) % 2 == at % 2, BITS, 0) for at in range(4)]
    await bench.load_manual(history[0])
    adc = FreeRunningAdc(bench)
    for bits in history[1:]:
        await bench.idle(4)
        await bench.load_manual(bits)
        await bench.in_time(dut.allocation_applied.rising_edge, period * turns * ROWS)
    await bench.idle(40)
    adc.check_codes()
    assert np.diff(adc.applied_at).tolist()[-2:] == [period * turns * ROWS] * 2
    for bits, start, stop in zip(
        history[1:3], adc.applied_at[-3:], adc.applied_at[-2:], strict=False
    ):
        needed = [sum(2**each - 1 for each in row) for row in _rows(bits)]
        for beat in range(start + NOTICE, stop - lead):
            assert adc.enabled[beat] == needed[(beat + DESIGN.adc_latency) % ROWS], f"beat {beat}"


@unless(not DESIGN.adc_latency)
@cocotb.test()
async def a_boundary_that_comes_unannounced_meets_no_cold_comparator(dut: Any) -> None:
    """A write to PERIOD ends a long period, at any distance from the end of a block."""
    bench = await Testbench.start(dut)
    turns = DESIGN.adc_latency // ROWS + 30
    await bench.write(block_length=turns * IN_A_BEAT, free_running=1, period=1000)
    await bench.load_manual(np.zeros(CHAINS, dtype=int))
    adc = FreeRunningAdc(bench)
    for at in range(4 + EFFORT):
        await bench.write(period=1000)
        await bench.idle(turns * ROWS + 20)
        await bench.load_manual(np.full(CHAINS, 0 if at % 2 else BITS))
        await bench.idle(bench.draw(1, turns * ROWS))
        await bench.write(period=1)
        await bench.idle(2 * turns * ROWS + 20)
        assert "pending" not in await bench.flags("status")
    adc.check_codes()


@unless(not DESIGN.external_comparators)
@cocotb.test()
async def the_pins_counter_counts_what_the_pins_do(dut: Any) -> None:
    """The source never rests, and every chain is off before and after."""
    bench = await Testbench.start(dut)
    await bench.write(block_length=5 * IN_A_BEAT, free_running=1)
    adc = FreeRunningAdc(bench)

    async def count() -> tuple[int, int]:
        await bench.load_manual(np.zeros(CHAINS, dtype=int))
        await bench.idle(10 * ROWS + 2 * DESIGN.adc_latency + 30)
        await bench.command("snapshot")
        return await bench.read("enabled_cycles_lo"), 2 * IN_A_BEAT * sum(adc.enabled)

    before = await count()
    for bits in (np.full(CHAINS, BITS), bench.random_bits(CHAINS)):
        await bench.load_manual(bits)
        await bench.idle(10 * ROWS + DESIGN.adc_latency)
    counted, seen = np.subtract(await count(), before)
    assert counted == seen > 0


@cocotb.test()
async def a_block_length_can_be_set_on_a_stream_with_no_tlast(dut: Any) -> None:
    bench = await Testbench.start(dut)
    adc = FreeRunningAdc(bench)
    await bench.load_manual(np.ones(CHAINS, dtype=int))
    assert await bench.flags("status") == {"in_block", "pending"}
    # A long block does not end early, whichever bits of its length are set.
    for length in (2**bit + 8 + bit % 2 + 1 for bit in range(7, 25 - IN_A_BEAT.bit_length())):
        await bench.write(block_length=length * IN_A_BEAT)
        await bench.idle(12 * ROWS if EFFORT > 1 and ROWS < 8 else 1)
    assert not adc.applied_at
    length = 37 if ROWS < 8 else 2
    await bench.write(block_length=length * IN_A_BEAT)
    await bench.idle(3 * length * ROWS + 20)
    ends = [number for number, beat in enumerate(adc.beats) if beat.last]
    assert adc.applied_at == [ends[0] + 1] and ends[1] - ends[0] == length * ROWS
    if ROWS < 8:
        for length in (3, 4, 8):
            await bench.write(block_length=length * IN_A_BEAT)
            await bench.idle((37 + 3 * length) * ROWS + 20)
            ends = [number for number, beat in enumerate(adc.beats) if beat.last]
            assert ends[-1] - ends[-2] == length * ROWS
    adc.check_codes()


@cocotb.test()
async def a_lost_beat_is_flagged_and_later_ones_keep_their_chains(dut: Any) -> None:
    bench = await Testbench.start(dut)
    bits = np.arange(FEW) % BITS + 1
    await bench.load_manual(bits)
    await bench.write(block_length=IN_A_BEAT, free_running=1)
    adc = FreeRunningAdc(bench)
    rows = _rows(bits)
    await bench.idle(40)
    assert await bench.flags("errors") == set() and "stalled" not in await bench.flags("events")
    for pause in (40, 41):
        bench.codes.pause = True
        await bench.idle(pause)
        bench.codes.pause = False
        await bench.idle(60)
        assert await bench.flags("errors") == {"overrun"}
        await bench.write(errors=REGISTERS["errors"].field("overrun").mask)
        assert all(beat.tags in (rows[-1], [0] * LANES) for beat in adc.beats if beat.last)
        assert adc.sent - len(adc.beats) > 20
    adc.check_codes()


@cocotb.test()
async def a_source_that_waits_is_noted_but_is_no_error(dut: Any) -> None:
    bench = await Testbench.start(dut)
    bench.codes.pause = True
    inputs = bench.random_inputs(40 // ROWS + 1)
    bench.send_block(inputs)
    await bench.idle(60)
    bench.codes.pause = False
    await bench.check_block(inputs)
    assert (await bench.flags("errors"), await bench.flags("events")) == (set(), {"stalled"})


@cocotb.test()
async def the_interrupt_follows_the_flags_that_are_enabled(dut: Any) -> None:
    bench = await Testbench.start(dut)

    async def raised_by() -> set[str]:
        found = set()
        for field in REGISTERS["interrupts"].fields:
            await bench.write(interrupts=field.mask)
            await bench.idle(3)
            if dut.irq.value:
                found.add(field.name)
        await bench.write(interrupts=0)
        await bench.idle(3)
        assert not dut.irq.value
        return found

    bits = np.ones(FEW, dtype=int)
    await bench.load_manual(bits)
    bench.expect(bits)
    await bench.write(events=REGISTERS["events"].field("allocated").mask)
    assert await raised_by() == {"applied"}
    await bench.write(events=2**32 - 1)
    assert await raised_by() == set()
    inputs = await bench.begin_block(60)
    bench.send_gains(np.full(FEW, -1.0))
    await bench.receive_bits()
    assert await raised_by() == {"allocated", "error"}
    await bench.write(errors=2**32 - 1, events=2**32 - 1)
    bench.codes.pause = True
    bench.samples.pause = False
    await bench.idle(40)
    assert await raised_by() == {"stalled"}
    bench.codes.pause = False
    await bench.finish_block(inputs)


@cocotb.test()
@cocotb.parametrize(allocating=[False, True])
async def apply_manual_takes_the_table_as_it_stood(dut: Any, allocating: bool) -> None:
    """Software goes on to its next table at once, and to another chain count."""
    bench = await Testbench.start(dut)
    bits = bench.random_bits(CHAINS)
    await bench.write_manual(bits)
    if allocating:
        bench.results.pause = True  # Which holds the allocator up for as long as we like.
        bench.send_gains(bench.random_gains(CHAINS))
        await bench.in_time(bench.transfer("s_axis_gain"))
    await bench.command("apply_manual")
    last = REGISTERS["manual"].address + 4 * (CHAINS - 1)
    await bench.try_write(last, int(bits[-1] + 1) % (BITS + 1))
    await bench.write_manual((bits + 1) % (BITS + 1))
    await bench.write(chains=1)
    if allocating:
        bench.results.pause = False
        await bench.receive_bits()
    await bench.until_ready()
    bench.expect(bits)
    await bench.convert(2)


@cocotb.test()
async def a_write_to_period_does_the_same_whenever_it_comes(dut: Any) -> None:
    """The next block to begin opens a period, however near to its start the write falls."""
    bench = await Testbench.start(dut)
    bits = np.full(min(CHAINS, LANES), BITS)
    await bench.load_manual(bits)
    bench.expect(bits)
    for moment in (None, *range(12)):
        await bench.write(period=1000)
        await bench.convert(1)
        bits = (bench.bits + 1) % (BITS + 1)
        await bench.load_manual(bits)
        inputs = await bench.begin_block(10)
        if moment is None:
            await bench.write(period=3)
            await bench.finish_block(inputs)
        else:
            finishing = cocotb.start_soon(bench.finish_block(inputs))
            await bench.idle(moment + 1)
            await bench.write(period=3)
            await finishing
        bench.expect(bits)
        await bench.convert(1)
        bits = (bench.bits + 1) % (BITS + 1)
        await bench.load_manual(bits)
        await bench.convert(1)
        await bench.convert(1)
        bench.expect(bits)
        await bench.convert(1)
