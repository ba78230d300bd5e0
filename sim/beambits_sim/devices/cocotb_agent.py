"""Runs inside the simulator, and carries out the transfers that ``CocotbBus`` sends."""

import json
import os
from typing import Any

import cocotb
import numpy as np
import zmq
from cocotb.clock import Clock
from cocotb.triggers import RisingEdge, Timer

from beambits.base.errors import DeviceError
from beambits.transport.protocol import Message
from beambits_rtl import Design
from beambits_sim.devices.pins import Transfer, Transfers, clock_pins
from beambits_sim.toolchain.listener import flush_output


async def carry_out(dut: Any, transfer: Transfer) -> Any:
    """Runs a transfer on the design, with one await a clock, and returns its result."""
    edge = RisingEdge(dut.aclk)
    seen: Any = None
    while True:
        try:
            drive, watched = transfer.send(seen)
        except StopIteration as stop:
            return stop.value
        for name, value in drive.items():
            getattr(dut, name).value = value
        await edge
        seen = [int(getattr(dut, name).value) for name in watched]


@cocotb.test()
async def serve_transfers(dut: Any) -> None:
    design = Design(**json.loads(os.environ["BEAMBITS_DESIGN"]))
    transfers = Transfers(
        design,
        tagged=hasattr(dut, "m_axis_code_tuser"),
        wait_s=float(os.environ["BEAMBITS_WAIT_S"]),
    )
    for pin in clock_pins(design):
        Clock(getattr(dut, pin), 10, unit="ns", impl="gpi").start(start_high=False)
    with zmq.Context() as context, context.socket(zmq.PAIR) as socket:
        socket.linger = 1000
        socket.bind(os.environ["BEAMBITS_BUS"])
        # This wait ends with the parent, which takes the simulator with it.
        while (request := Message.from_frames(socket.recv_multipart())).header["op"] != "finish":
            reply = await _answer(dut, transfers, request)
            await Timer(1, "ns")  # The design's own blocks may not have met this edge yet.
            flush_output()
            socket.send_multipart(reply.frames())
        socket.send_multipart(Message({}).frames())


async def _answer(dut: Any, transfers: Transfers, request: Message) -> Message:
    op = request.header["op"]
    arguments = request.header["arguments"]
    try:
        if op != "stream":
            return Message({"result": await carry_out(dut, getattr(transfers, op)(*arguments))})
        name, count, last = arguments
        beats = np.frombuffer(request.payload, np.uint8).reshape(count, -1)
        return Message({}, await carry_out(dut, transfers.stream(name, beats, last)))
    except DeviceError as error:
        return Message({"error": str(error)})
    except ValueError:
        return Message(
            {"error": "an output of the RTL is X or Z; give its registers initial values"}
        )
