"""The streams that join the parts of the bridge."""

from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import ceil_log2, exact_log2

from beambits_rtl.board.packets import MOST_WORDS, SUMMARY, WINDOW, Status

SLOT_BITS = exact_log2(WINDOW)
"""A request, and later its reply, lie in the slot that the low bits of its number name."""

PLACE = data.StructLayout({"word": ceil_log2(MOST_WORDS + 1), "slot": SLOT_BITS})
PEER = data.StructLayout({"ip": 32, "port": 16})

DATAGRAMS = stream.Signature(data.StructLayout({"word": 32, "last": 1, "bytes": 16, "peer": PEER}))
"""UDP payloads, a word at a time. ``bytes`` and ``peer`` hold throughout each."""

ANSWERS = stream.Signature(
    data.StructLayout({"peer": PEER, "session": 32, "number": 32, "status": Status})
)
"""The stream of replies to send.

``DONE`` stands for the reply that is kept, and any other for a notice.
"""

SLOT_WRITER = wiring.Signature(
    {"place": Out(PLACE), "word": Out(32), "write": Out(1), "summary": Out(SUMMARY), "seal": Out(1)}
)
"""``write`` stores a word, and ``seal`` the summary of the slot in ``place``."""

SLOT_READER = wiring.Signature(
    {"place": Out(PLACE), "read": Out(1), "word": In(32), "summary": In(SUMMARY)}
)
"""``word`` follows ``read`` by a clock, and then holds. ``summary`` follows ``place`` at once."""
