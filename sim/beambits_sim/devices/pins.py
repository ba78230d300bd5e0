"""The :class:`~beambits_sim.devices.driver.Bus` transfers, a clock at a time, for any simulator.

A transfer is a generator. For each clock it yields the inputs to drive and the outputs to watch,
and is sent the values that those had at the rising edge.
"""

import time
from collections.abc import Generator, Sequence
from typing import Any

import numpy as np

from beambits.base.arrays import Array
from beambits.base.errors import DeviceError
from beambits_rtl import Design
from beambits_sim.devices.driver import (
    STALLED,
    WRONG_LAST,
    Access,
    StreamName,
    output_bytes,
    patience,
)

Transfer = Generator[tuple[dict[str, int], tuple[str, ...]], list[int], Any]

_STREAMS = {"gains": ("s_axis_gain", "m_axis_bits"), "samples": ("s_axis_sample", "m_axis_code")}
AT_REST = {
    **{f"{sink}_{pin}": 0 for sink, _ in _STREAMS.values() for pin in ("tvalid", "tdata", "tlast")},
    **{f"{source}_tready": 1 for _, source in _STREAMS.values()},
    **{f"s_axil_{pin}": 0 for pin in ("awvalid", "awaddr", "wvalid", "wdata", "arvalid", "araddr")},
    "s_axil_wstrb": 0xF,
    "s_axil_bready": 1,
    "s_axil_rready": 1,
}


def clock_pins(design: Design) -> list[str]:
    """Returns the names of a core's clocks, which a session drives alike."""
    return ["aclk", "s_axil_aclk"] if design.register_clock else ["aclk"]


class Transfers:
    """The transfers on one design's ports. Each ends with its valid signals low.

    A stream that has been idle for the design's patience is given ``wait_s`` more.
    """

    def __init__(self, design: Design, *, tagged: bool = True, wait_s: float = 0) -> None:
        self._wait_s = wait_s
        self._in_block = False
        self._design = design
        self._tagged = tagged
        self._patience = patience(design)

    def reset(self) -> Transfer:
        self._in_block = False
        resets = [pin.replace("aclk", "aresetn") for pin in clock_pins(self._design)]
        for level in (0, 0, 1, 1):
            yield AT_REST | dict.fromkeys(resets, level), ()

    def access(self, accesses: Sequence[Access]) -> Transfer:
        answers = []
        for address, value in accesses:
            if value is None:
                drive = {"s_axil_araddr": address}
                answer = ("s_axil_rresp", "s_axil_rdata")
                answers.append((yield from self._access(drive, ("ar",), "r", answer)))
            else:
                drive = {"s_axil_awaddr": address, "s_axil_wdata": value}
                (response,) = yield from self._access(drive, ("aw", "w"), "b", ("s_axil_bresp",))
                answers.append([response, 0])
        return answers

    def _access(
        self, drive: dict[str, int], requests: tuple[str, ...], reply: str, answer: tuple[str, ...]
    ) -> Transfer:
        valid = {f"s_axil_{channel}valid": 1 for channel in requests}
        watched = (*(f"s_axil_{channel}ready" for channel in requests), f"s_axil_{reply}valid")
        for _ in range(self._patience):
            seen = yield drive | valid, watched + answer
            if seen[len(requests)]:
                return seen[len(watched) :]
            valid = {
                pin: high & ~ready for (pin, high), ready in zip(valid.items(), seen, strict=False)
            }
        raise DeviceError(STALLED)

    def stream(self, name: StreamName, beats: Array, last: bool) -> Transfer:
        sink, source = _STREAMS[name]
        watched: tuple[str, ...] = (
            f"{sink}_tready",
            f"{source}_tvalid",
            f"{source}_tlast",
            f"{source}_tdata",
        )
        data_bytes, user_bytes = output_bytes(self._design, name, tagged=self._tagged)
        if user_bytes:
            watched += (f"{source}_tuser",)
        count = len(beats)
        received: list[bytes] = []
        tags: list[bytes] = []
        sent = idle = 0
        deadline = 0.0
        while len(received) < count:
            drive = {f"{sink}_tvalid": int(sent < count)}
            if sent < count:
                drive[f"{sink}_tdata"] = int.from_bytes(beats[sent].tobytes(), "little")
                drive[f"{sink}_tlast"] = int(last and sent + 1 == count)
            if name == "samples" and self._design.block_mark:
                drive[f"{sink}_tuser"] = int(not (sent or self._in_block))
            ready, valid, marked, data, *user = yield drive, watched
            taken = sent < count and ready
            if taken:
                sent += 1
            if valid:
                received.append(data.to_bytes(data_bytes, "little"))
                tags += [each.to_bytes(user_bytes, "little") for each in user]
                if marked != (last and len(received) == count):
                    raise DeviceError(WRONG_LAST)
            idle = 0 if taken or valid else idle + 1
            if idle == self._patience:
                deadline = time.monotonic() + self._wait_s
            if idle > self._patience and time.monotonic() >= deadline:
                raise DeviceError(STALLED)
        if name == "samples":
            self._in_block = not last
        return np.frombuffer(b"".join(received + tags), np.uint8)
