"""The job that each request gives a backend."""

from collections.abc import Callable
from typing import Any

import numpy as np

from beambits.base.arrays import Floats, Ints
from beambits.base.errors import DeviceError
from beambits.base.formats import DYNAMIC_RANGE, MOST_NOISE_FLOOR
from beambits.transport import protocol
from beambits.transport.backend import Backend
from beambits.transport.protocol import Command, DeviceInfo, Hello, Message, Refusal

BackendJob = Callable[[Backend], Message]

_OF_A_CLOSED_LOOP = "set_floor", "pack"


class BatchFailure(DeviceError):
    """The backend failed within a batch. ``payload`` has the replies up to there."""

    def __init__(self, cause: Exception, replies: list[Message]) -> None:
        super().__init__(str(cause))
        self.payload = Message.batch(replies).payload


class BackendJobs:
    """Makes the backend's job for each request of the session that ``hello`` opens.

    A request is checked at once, and its job is run later.
    """

    def __init__(self, info: DeviceInfo, hello: Hello) -> None:
        info.check(hello)
        self._info = info
        self._hello = hello
        self._halted = False  # Read and written only by jobs, which run in order.

    def of(self, request: Hello | Command, message: Message) -> BackendJob:
        if isinstance(request, Hello):
            return self._start
        match request.op:
            case "batch":
                return self._batch(message)
            case "resume":
                return self._resume
            case "bye":
                return lambda backend: _reply("bye")
            case "counters":
                job: BackendJob = _counters
            case op if (op in _OF_A_CLOSED_LOOP) != self._hello.closed_loop:
                loop = "closed" if self._hello.closed_loop else "open"
                raise Refusal("malformed", f"the loop is {loop}, so there is no {op}; drop it")
            case "allocate":
                job = self._allocate(*self._gains(request, message), request.afresh)
            case "set_bits":
                job = self._set_bits(message)
            case "convert":
                job = self._convert(request, message)
            case "set_floor":
                job = _set_floor(message)
            case "pack":
                job = self._pack(request, message)
        return lambda backend: _reply(request.op, skipped=True) if self._halted else job(backend)

    def _start(self, backend: Backend) -> Message:
        backend.start(self._hello)
        info = self._info.model_dump()
        has_state = self._info.allocator_rtl or self._info.allocator == DYNAMIC_RANGE
        features = [each for each in protocol.FEATURES if each != "afresh" or has_state]
        return _reply("hello", version=protocol.VERSION, features=features, **info)

    def _batch(self, message: Message) -> BackendJob:
        jobs: list[BackendJob] = []
        after_samples = False
        for each in message.unbatched():
            if (op := each.header.get("op")) in ("hello", "batch", "bye"):
                raise Refusal("malformed", f"a batch holds a {op}; send that by itself")
            request = each.request(batched=True)
            assert isinstance(request, Command)
            job = self.of(request, each)
            if op == "allocate" and after_samples and not request.afresh:
                jobs[-1] = self._foreseeing(jobs[-1], self._gains(request, each)[0])
            jobs.append(job)
            after_samples = op == "convert"

        def batch(backend: Backend) -> Message:
            replies: list[Message] = []
            for job in jobs:
                try:
                    replies.append(job(backend))
                except Exception as error:
                    raise BatchFailure(error, replies) from error
            return Message.batch(replies)

        return batch

    def _foreseeing(self, convert: BackendJob, gains: Floats) -> BackendJob:
        def hinted(backend: Backend) -> Message:
            if len(gains) == 1 and not self._halted:
                backend.foresee(gains)
            return convert(backend)

        return hinted

    def _resume(self, backend: Backend) -> Message:
        self._halted = False
        return _reply("resume")

    def _gains(self, request: Command, message: Message) -> tuple[Floats, Ints | None]:
        """The gains of a request as (rows, chains), and the bits to expect if it gives them."""
        chains = self._hello.chains
        if not request.expect:
            return message.array("<f4", (chains,)), None
        rows = message.array("u1", (5 * chains,))
        if len(rows) > 1:
            raise Refusal("malformed", "expect takes one row of gains, and then one of bits")
        return rows[0, : 4 * chains].view("<f4")[None], rows[0, 4 * chains :]

    def _allocate(self, gains: Floats, expected: Ints | None, afresh: bool) -> BackendJob:
        def allocate(backend: Backend) -> Message:
            if afresh:
                backend.reset_allocator()
            bits = backend.allocate(gains)
            self._halted = expected is not None and not np.array_equal(bits[0], expected)
            return _reply("allocate", bits)

        return allocate

    def _set_bits(self, message: Message) -> BackendJob:
        bits = message.array("u1", (self._hello.chains,))
        if len(bits) > 1 or bits.max() > self._info.max_bits:
            raise Refusal("malformed", f"set_bits takes one row of 0 to {self._info.max_bits}")

        def set_bits(backend: Backend) -> Message:
            backend.set_bits(bits[0])
            return _reply("set_bits")

        return set_bits

    def _convert(self, request: Command, message: Message) -> BackendJob:
        inputs = message.array(*self._info.input_format(self._hello.chains))

        def convert(backend: Backend) -> Message:
            codes, tags = backend.convert(inputs, request.last)
            if tags is None or not request.tags:
                return _reply("convert", codes)
            tagged = np.concatenate([codes.ravel(), tags.astype(np.uint8)])
            return _reply("convert", tagged, tags=True)

        return convert

    def _pack(self, request: Command, message: Message) -> BackendJob:
        inputs = message.array(*self._info.input_format(self._hello.chains))
        if message.size > protocol.MOST_PAYLOAD_BYTES // 2:  # Its reply may be longer.
            raise Refusal("oversized", "a pack is too long; send at most half a payload")
        return lambda backend: _reply("pack", backend.pack(inputs, request.last))


def _set_floor(message: Message) -> BackendJob:
    floors = message.array("<u4", ())
    if len(floors) > 1 or floors[0] > MOST_NOISE_FLOOR:
        raise Refusal("malformed", f"set_floor takes one number of 0 to {MOST_NOISE_FLOOR}")

    def set_floor(backend: Backend) -> Message:
        backend.set_floor(int(floors[0]))
        return _reply("set_floor")

    return set_floor


def _counters(backend: Backend) -> Message:
    return _reply("counters", **backend.counters())


def _reply(op: str, payload: Any = b"", **fields: Any) -> Message:
    array = payload.astype(np.uint8, copy=False) if len(payload) else payload
    return Message({"op": op, **fields}, array)
