"""A cocotb bench from reset to the first codes, with nothing from beambits but its Verilog.

Make the core with ``beambits generate --out core --max-chains 4 --lanes 4``, and then run
``python examples/first_codes.py core/beambits_controller.v``.
"""

import struct
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import cocotb
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles
from cocotb_tools.runner import get_results, get_runner
from cocotbext.axi import AxiLiteBus, AxiLiteMaster, AxiStreamBus, AxiStreamSink, AxiStreamSource

BUDGET = 0x14
GAINS, VOLTAGE = (1, 1, 8, 64), 10_000


@cocotb.test(timeout_time=100, timeout_unit="us")
async def first_codes(dut: Any) -> None:
    def port(kind: Any, name: str) -> Any:
        return kind(AxiStreamBus.from_prefix(dut, name), dut.aclk, dut.aresetn, False)

    gains, samples = port(AxiStreamSource, "s_axis_gain"), port(AxiStreamSource, "s_axis_sample")
    bits, codes = port(AxiStreamSink, "m_axis_bits"), port(AxiStreamSink, "m_axis_code")
    registers = AxiLiteMaster(AxiLiteBus.from_prefix(dut, "s_axil"), dut.aclk, dut.aresetn, False)
    dut.aresetn.value = 0
    Clock(dut.aclk, 10, "ns").start(start_high=False)
    await ClockCycles(dut.aclk, 3)
    dut.aresetn.value = 1

    await registers.write_dword(BUDGET, 2)
    await gains.send(struct.pack("<4f", *GAINS))
    print("bits:", list((await bits.recv()).tdata))

    await samples.send(struct.pack("<8h", *[VOLTAGE] * 8))  # I and Q of four chains: one beat.
    beat = await codes.recv()
    for chain, resolution in enumerate(beat.tuser.to_bytes(4, "little")):
        code, step = beat.tdata[2 * chain], 2 ** (16 - resolution)
        level = code * step + step // 2 - 2**15
        print(f"chain {chain}: code {code} at {resolution} bits, which stands for {level}")
        assert abs(level - VOLTAGE) <= step // 2


if __name__ == "__main__":
    runner, top = get_runner("icarus"), "beambits_controller"
    with tempfile.TemporaryDirectory() as fresh:  # So that no earlier build can pass in its place.
        try:
            runner.build(sources=[sys.argv[1]], hdl_toplevel=top, build_dir=fresh)
        except (RuntimeError, ValueError, subprocess.CalledProcessError):
            sys.exit(f"{sys.argv[1]} does not compile; give the core that beambits generate wrote")
        ran, failed = get_results(runner.test(Path(__file__).stem, top))
    sys.exit(bool(failed or not ran))
