"""A lean cocotb loop with one await a clock, as a user would write it without beambits."""

import time
from pathlib import Path
from typing import Any

import cocotb
import numpy as np
from cocotb.clock import Clock
from cocotb.triggers import RisingEdge

from beambits_rtl import Design
from beambits_sim.devices.cocotb_agent import carry_out
from beambits_sim.devices.pins import Transfers

BEATS = 20_000


@cocotb.test()
async def one_await_a_clock(dut: Any) -> None:
    """Times a beat in and a beat out on each clock, with no model, checking or handshake."""
    design = Design()
    rng = np.random.default_rng(0)
    Clock(dut.aclk, 10, unit="ns", impl="gpi").start(start_high=False)
    transfers = Transfers(design)
    await carry_out(dut, transfers.reset())
    gains = np.ones((design.max_chains, 1), dtype="<f4").view(np.uint8)
    await carry_out(dut, transfers.stream("gains", gains, True))

    beats = [int.from_bytes(rng.bytes(4 * design.lanes)) for _ in range(BEATS)]
    edge = RisingEdge(dut.aclk)
    sink = dut.s_axis_sample_tdata
    source = dut.m_axis_code_tdata
    codes = []
    dut.s_axis_sample_tvalid.value = 1
    started = time.perf_counter()
    for beat in beats:
        sink.value = beat
        await edge
        codes.append(int(source.value))
    rate = BEATS * design.lanes / (time.perf_counter() - started)
    assert any(codes)
    Path("rate.txt").write_text(str(rate))
