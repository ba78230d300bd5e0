"""The core inside someone else's Amaranth design."""

import struct

import pytest
from amaranth import ClockDomain, ClockSignal, Module, ResetSignal
from amaranth.back import rtlil
from amaranth.lib import wiring
from amaranth.sim import Simulator

from beambits_rtl import Controller, Core, Design

DESIGN = Design(max_chains=2, max_bits=3, lanes=2)
ONE = struct.unpack("<I", struct.pack("<f", 1.0))[0]


def first_codes(m, port):
    """Equal gains get the budget of 2 bits, at which these voltages are in steps 3, 0, 2 and 1."""
    found = []

    async def send(ctx, stream, data, last):
        for name, value in (("tdata", data), ("tlast", last), ("tvalid", 1)):
            ctx.set(port(stream, name), value)
        await ctx.tick().until(port(stream, "tready"))
        ctx.set(port(stream, "tvalid"), 0)

    async def bench(ctx):
        for stream in ("m_axis_bits", "m_axis_code"):
            ctx.set(port(stream, "tready"), 1)
        for last in (0, 1):
            await send(ctx, "s_axis_gain", ONE, last)
        await ctx.tick().until(port("allocation_applied"))
        voltages = struct.pack("<4h", 32767, -32768, 0, -1)
        await send(ctx, "s_axis_sample", int.from_bytes(voltages, "little"), 1)
        beat = ctx.tick().sample(port("m_axis_code", "tdata"), port("m_axis_code", "tuser"))
        found.extend(await beat.until(port("m_axis_code", "tvalid")))

    simulator = Simulator(m)
    simulator.add_clock(1e-8)
    simulator.add_testbench(bench)
    simulator.run_until(2e-5)
    assert found == [0x01_02_00_03, 0x02_02]


@pytest.mark.parametrize("declares_sync", [False, True])
def test_the_controller_is_a_submodule(declares_sync):
    def parent():
        m = Module()
        if declares_sync:
            m.domains.sync = ClockDomain()
        m.submodules.inner = inner = Controller(DESIGN)
        m.d.comb += [inner.aclk.eq(ClockSignal()), inner.aresetn.eq(~ResetSignal())]
        return m, inner

    m, inner = parent()
    assert "module \\top.inner.allocator" in rtlil.convert(m, ports=[inner.irq])
    m, inner = parent()
    first_codes(m, lambda *path: getattr(inner, "_".join(path)))


def test_the_core_connects_in_the_parents_domain():
    m = Module()
    m.submodules.core = core = Core(DESIGN)
    outside = core.signature.flip().create()
    wiring.connect(m, outside, core)

    def port(name, field=None):
        return getattr(getattr(outside, name), field) if field else getattr(outside, name)

    first_codes(m, port)
