"""The messages between a client and a device. ``docs/protocol.md`` is the specification."""

import json
import math
import struct
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    TypeAdapter,
    ValidationError,
    field_validator,
)

from beambits.base.arrays import Array
from beambits.base.errors import DeviceError
from beambits.base.formats import (
    ALGORITHM_1,
    DYNAMIC_RANGE,
    MARGIN_THRESHOLD,
    MOST_PERIOD,
    RELEASE_INTERVALS,
    SHED_BITS,
    AllocatorInput,
    thermometer_bytes,
)
from beambits.results.verdict import RtlIdentity

VERSION = 1
TIMEOUT_S = 15.0  # By default, a peer that is silent for this long is lost.
HEARTBEAT_S = 0.5
IDLE_LIMIT_S = 600.0  # A session in which nothing is asked for this long is ended.
WINDOW = 32  # The most requests that may await their replies.
MOST_HEADER_BYTES = 4096
MOST_PAYLOAD_BYTES = 2**24
MOST_BATCHED = 256  # Requests in one batch.

FEATURES = ("batch", "expect", "afresh")
"""The features that a device may offer beyond the basic requests.

The last is for an allocator with state.
"""

UNSTEADY_TAG = 255
"""The tag of a chain whose codes did not all carry the same resolution."""

InputKind = Literal["voltage", "thermometer"]
ErrorCode = Literal[
    "malformed", "oversized", "sequence", "version", "size", "busy", "session", "device"
]


class Refusal(DeviceError):
    """An error reply, as the server raises it and the client receives it.

    A server's refusals are plain text, since any client may read them. The flags that they name are
    those of ``beambits serve``.
    """

    def __init__(self, code: ErrorCode, message: str) -> None:
        super().__init__(code, message)
        self.code = code
        self.message = message

    @property
    def unspelled(self) -> str:
        return self.message


class _Header(BaseModel):
    # Unknown keys are ignored, so that later versions can add some.
    model_config = ConfigDict(strict=True, frozen=True)


class DeviceInfo(_Header):
    """A device's description of itself, in its answer to ``hello``.

    ``word_bytes``, ``look_ahead`` and ``link_bits`` are a closed loop's. The last is that
    register's value after reset, if the loop fills a fronthaul. ``core`` has every option that the
    core was built with, by its name; a device of an earlier release sends none.
    """

    device: str
    max_chains: int
    max_bits: int
    input: InputKind
    converter: str = "flash"
    closed_loop: bool = False
    allocator_rtl: RtlIdentity | None = None
    word_bytes: int = 8
    look_ahead: int = 0
    link_bits: int | None = None
    core: dict[str, Any] = Field(default_factory=dict)

    @field_validator("allocator_rtl", mode="before")
    @classmethod
    def _as_identity(cls, value: Any) -> Any:
        if isinstance(value, dict):  # Strict validation takes no dict for a dataclass.
            return RtlIdentity(str(value.get("name")), str(value.get("sha256")))
        return value

    @property
    def samples_per_clock(self) -> int:
        """The samples of each chain in one of the core's beats."""
        return int(self.core.get("samples_per_clock", 1))

    def check(self, hello: "Hello") -> None:
        """Refuses a session that this device cannot hold."""
        if hello.chains > self.max_chains:
            raise Refusal(
                "size",
                f"the client has {hello.chains} chains and the device at most {self.max_chains}; "
                f"serve with --max-chains {hello.chains}",
            )
        if hello.max_bits not in (None, self.max_bits):
            raise Refusal(
                "size",
                f"the client needs {hello.max_bits} bits and the device has {self.max_bits}; "
                "give both the same --max-bits",
            )
        if hello.budget_bits > self.max_bits:
            raise Refusal(
                "size",
                f"the client's budget is {hello.budget_bits} bits and the device has at most "
                f"{self.max_bits}; lower the budget",
            )
        if hello.closed_loop != self.closed_loop:
            raise Refusal(
                "size",
                "only one of the client and the device has a closed loop; give both the same",
            )
        if hello.closed_loop and hello.chains != self.max_chains:
            raise Refusal(
                "size",
                f"the client has {hello.chains} chains, and a closed loop uses all its "
                f"{self.max_chains}; give both the same",
            )
        if hello.input != self.input:
            flag = "with" if hello.input == "thermometer" else "without"
            raise Refusal(
                "size",
                f"the client sends {hello.input} input and the device takes {self.input}; "
                f"serve {flag} --external-comparators",
            )
        if not self.allocator_rtl and hello.allocator not in (None, self.allocator):
            flag = "with" if hello.allocator == DYNAMIC_RANGE else "without"
            raise Refusal(
                "size",
                f"the client needs the allocator {hello.allocator} and the device has "
                f"{self.allocator}; serve {flag} --allocator {DYNAMIC_RANGE}",
            )
        for name, value in (
            hello.inputs.items() if self.allocator_rtl or hello.allocator == DYNAMIC_RANGE else ()
        ):
            register = self.allocator_inputs.get(name)
            if not register and name in (MARGIN_THRESHOLD.name, RELEASE_INTERVALS.name):
                continue  # A user's module may compute that rule without its registers.
            lack = f"the device's allocator has no input {name}; drop it, or serve with it"
            if fault := register.fault(value) if register else lack:
                raise Refusal("size", fault)

    @property
    def allocator(self) -> str:
        """The built-in allocator that the core has, unless it has a user's."""
        return str(self.core.get("allocator", ALGORITHM_1))

    @property
    def allocator_inputs(self) -> dict[str, AllocatorInput]:
        """The further inputs of its allocator, by name."""
        inputs = (AllocatorInput(*each) for each in self.core.get("allocator_inputs", ()))
        return {each.name: each for each in inputs}

    @property
    def in_results(self) -> dict[str, Any]:
        """The fields of a result that describe its device."""
        names = "device", "converter", "allocator_rtl"
        return {name: getattr(self, name) for name in names}

    def input_format(self, chains: int) -> tuple[str, tuple[int, ...]]:
        """Type and shape of one sample of every chain."""
        if self.input == "voltage":
            return "<i2", (chains, 2)
        return "u1", (chains, 2, thermometer_bytes(self.max_bits))


class Hello(_Header):
    """The request that opens a session, from reset, with these settings."""

    op: Literal["hello"] = "hello"
    version: int = VERSION
    chains: int = Field(ge=1)
    budget_bits: int = Field(ge=1)
    max_bits: int | None = None
    input: InputKind = "voltage"
    period: int = Field(default=1, ge=1, le=MOST_PERIOD)
    shed: int = Field(default=0, ge=0, lt=2**SHED_BITS)
    correction: bool = True
    closed_loop: bool = False
    link_bits: int | None = Field(default=None, ge=1)
    inputs: dict[str, int] = Field(default_factory=dict)
    allocator: str | None = None

    def __hash__(self) -> int:
        return hash(self.model_dump_json())


class Command(_Header):
    """Any request but :class:`Hello`.

    Attributes
    ----------
    last, tags : for ``convert`` and ``pack``, whether it ends its block, and whether to add tags
    expect : for ``allocate``, whether the gains are followed by the bits to expect
    afresh : for ``allocate``, whether a user's allocator is reset first
    """

    op: Literal[
        "allocate", "set_bits", "convert", "set_floor", "pack", "counters", "batch", "resume", "bye"
    ]
    last: bool = True
    tags: bool = False
    expect: bool = False
    afresh: bool = False


_REQUEST: TypeAdapter[Hello | Command] = TypeAdapter(
    Annotated[Hello | Command, Field(discriminator="op")]
)
_LENGTHS = struct.Struct("<II")  # Of the header and the payload of a message in a batch.


@dataclass(frozen=True)
class Message:
    """A JSON header, and a raw array if there is one."""

    header: dict[str, Any]
    payload: Any = b""

    @property
    def seq(self) -> int | None:
        seq = self.header.get("seq")
        return seq if type(seq) is int else None

    @property
    def size(self) -> int:
        """The size of the payload, in bytes."""
        return self.payload.nbytes if isinstance(self.payload, np.ndarray) else len(self.payload)

    def frames(self) -> list[Any]:
        header = json.dumps(self.header).encode()
        if isinstance(self.payload, np.ndarray):
            return [header, np.ascontiguousarray(self.payload)]
        return [header, self.payload] if len(self.payload) else [header]

    @classmethod
    def from_frames(cls, frames: Sequence[Any]) -> "Message":
        if len(frames) not in (1, 2):
            raise Refusal("malformed", f"a message has {len(frames)} frames; send 1 or 2")
        _within(len(frames[0]), MOST_HEADER_BYTES, "header")
        try:
            header = json.loads(bytes(frames[0]))
        except (ValueError, RecursionError):
            header = None
        if not isinstance(header, dict):
            raise Refusal("malformed", "a header is not a JSON object; send one as the first frame")
        return cls(header, *frames[1:])

    @classmethod
    def batch(cls, messages: Iterable["Message"]) -> "Message":
        """One message that holds several.

        >>> Message.batch([Message({}, b"ab")]).payload
        b'\\x02\\x00\\x00\\x00\\x02\\x00\\x00\\x00{}ab'
        """
        parts: list[Any] = []
        for message in messages:
            header, *payload = message.frames()
            parts += _LENGTHS.pack(len(header), message.size), header, *payload
        return cls({"op": "batch"}, b"".join(parts))

    def unbatched(self) -> list["Message"]:
        """The messages that a batch holds."""
        rest = memoryview(self.payload)
        messages = list[Message]()
        while len(rest):
            if len(messages) == MOST_BATCHED:
                raise Refusal("oversized", f"a batch is too long; send at most {MOST_BATCHED}")
            lengths = rest[: _LENGTHS.size]
            rest = rest[_LENGTHS.size :]
            header, payload = _LENGTHS.unpack(lengths) if len(rest) else (1, 0)
            if header + payload > len(rest):
                raise Refusal("malformed", "a batch ends within a message; check its lengths")
            messages.append(Message.from_frames([rest[:header], rest[header : header + payload]]))
            rest = rest[header + payload :]
        return messages

    def request(self, *, batched: bool = False) -> Hello | Command:
        """The request that this message makes. In a batch it needs no ``seq``."""
        _within(len(self.payload), MOST_PAYLOAD_BYTES, "payload")
        version = self.header.get("version")
        if self.header.get("op") == "hello" and version != VERSION:
            raise Refusal(
                "version",
                f"the client speaks protocol version {version!r:.20} and the device version "
                f"{VERSION}; upgrade the older one",
            )
        if self.seq is None and not batched:
            raise Refusal("malformed", "a header has no integer seq; number requests from 0")
        try:
            return _REQUEST.validate_python(self.header)
        except ValidationError as error:
            problem = error.errors()[0]
            key = problem["loc"][-1] if problem["loc"] else "op"
            raise Refusal("malformed", f"{key}: {problem['msg']:.200}") from None

    def array(self, dtype: str, row: tuple[int, ...]) -> Array:
        """The payload as one or more rows of the given shape."""
        row_bytes = np.dtype(dtype).itemsize * math.prod(row)
        if not len(self.payload) or len(self.payload) % row_bytes:
            raise Refusal(
                "malformed",
                f"a payload has {len(self.payload)} bytes; send whole rows of {row_bytes}",
            )
        return np.frombuffer(self.payload, dtype).reshape(-1, *row)


def _within(size: int, limit: int, what: str) -> None:
    if size > limit:
        raise Refusal("oversized", f"a {what} has {size} bytes; send at most {limit}")
