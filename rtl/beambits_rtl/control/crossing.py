"""AXI4-Lite and the interrupt, carried between the registers' own clock and the core's."""

from amaranth import Cat, ClockDomain, ClockSignal, Module, ResetSignal, Signal, Value
from amaranth.lib import cdc, wiring
from amaranth.lib.wiring import In, Out

from beambits_rtl.control.axi_lite import AXI_LITE

REGISTER_DOMAIN = "registers"
"""The clock domain of AXI4-Lite, in a core with ``register_clock``."""

_ASKING, _SERVING = "asking", "serving"


class Handshake(wiring.Component):
    """A four-phase handshake, which carries a request to the core's clock and its reply back.

    Only the two flags pass through synchronizers. A request holds still from before its flag rises
    until its reply has come, and a reply until the next request. The flags are in domains that
    either reset clears at once, so the two sides never disagree. A request that the core's reset
    cuts off is made again.

    Members
    -------
    asks : In(1)
        On the registers' clock: ``request`` is to be served. It falls after ``done``.
    request : In(request_width)
        What is asked.
    done : Out(1)
        On the registers' clock: a pulse says that ``reply`` is valid.
    reply : Out(reply_width)
        What was answered.
    begins : Out(1)
        On the core's clock: a pulse says that ``taken`` is a new request.
    taken : Out(request_width)
        The request, from registers of the core's clock.
    ends : In(1)
        On the core's clock: a pulse says that ``answer`` is valid.
    answer : In(reply_width)
        The answer to the request that was taken.
    """

    def __init__(self, request_width: int, reply_width: int) -> None:
        super().__init__(
            {
                "asks": In(1),
                "request": In(request_width),
                "done": Out(1),
                "reply": Out(reply_width),
                "begins": Out(1),
                "taken": Out(request_width),
                "ends": In(1),
                "answer": In(reply_width),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        asked, answered = Signal(), Signal()
        is_asked, is_answered = Signal(), Signal()
        m.submodules.there = cdc.FFSynchronizer(
            asked, is_asked, o_domain=_SERVING, reset_less=False
        )
        m.submodules.back = cdc.FFSynchronizer(
            answered, is_answered, o_domain=_ASKING, reset_less=False
        )
        is_done = asked & is_answered
        m.d[_ASKING] += asked.eq(self.asks & ~self.done & ~is_answered)
        m.d[REGISTER_DOMAIN] += self.done.eq(is_done)

        is_busy = Signal()  # It outlasts a reset of the registers' side, and its answer is dropped.
        is_wanted = Signal()
        takes = is_asked & ~answered & ~is_busy & ~self.begins
        m.d.sync += [self.begins.eq(takes), is_busy.eq((is_busy | self.begins) & ~self.ends)]
        m.d[_SERVING] += [
            is_wanted.eq((is_wanted | takes) & ~self.ends),
            answered.eq(is_asked & (answered | (is_wanted & self.ends))),
        ]

        held = Signal.like(self.answer, name="held", reset_less=True)
        # Neither enable depends on a flag, which the other side's reset may clear at any moment.
        with m.If(~is_busy & ~self.begins):
            m.d.sync += self.taken.eq(self.request)
        with m.If(self.ends):
            m.d.sync += held.eq(self.answer)
        with m.If(self.asks):
            m.d[REGISTER_DOMAIN] += self.reply.eq(held)
        return m


class RegisterCrossing(wiring.Component):
    """The bridge from AXI4-Lite in the domain ``registers`` to AXI4-Lite in ``sync``.

    It carries one write and one read at a time. Each takes about 6 clocks of the registers and 9 of
    the core, and waits for as long as the core is in reset. A reset of the registers' side drops
    the accesses under way, and changes nothing else in the core. The bridge has no model in Python.

    Members
    -------
    i : In(AXI_LITE)
        The port, on the registers' clock.
    o : Out(AXI_LITE)
        The same accesses, on the core's clock.
    i_irq : In(1)
        The interrupt, from a register of the core's clock.
    o_irq : Out(1)
        The same, on the registers' clock.
    """

    def __init__(self) -> None:
        super().__init__({"i": In(AXI_LITE), "o": Out(AXI_LITE), "i_irq": In(1), "o_irq": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        either_reset = ResetSignal() | ResetSignal(REGISTER_DOMAIN)
        for name, clock in ((_ASKING, REGISTER_DOMAIN), (_SERVING, "sync")):
            m.domains += ClockDomain(name, async_reset=True, local=True)
            m.d.comb += ClockSignal(name).eq(ClockSignal(clock))
            m.submodules[f"{name}_reset"] = cdc.ResetSynchronizer(either_reset, domain=name)
        m.submodules.irq = cdc.FFSynchronizer(
            self.i_irq, self.o_irq, o_domain=REGISTER_DOMAIN, reset_less=False
        )
        self._carry(m, "write", {"aw": ("addr",), "w": ("data", "strb")}, "b", ("resp",))
        self._carry(m, "read", {"ar": ("addr",)}, "r", ("resp", "data"))
        return m

    def _carry(
        self,
        m: Module,
        name: str,
        requests: dict[str, tuple[str, ...]],
        response: str,
        fields: tuple[str, ...],
    ) -> None:
        """Carries the channels of one kind of access, each of which has the payload named."""
        near = m.d[REGISTER_DOMAIN]

        def pins(port: object, channel: str, names: tuple[str, ...]) -> Value:
            return Cat(getattr(port, channel + each) for each in names)

        payloads = {channel: pins(self.i, channel, names) for channel, names in requests.items()}
        reply = pins(self.i, response, fields)
        m.submodules[name] = handshake = Handshake(sum(map(len, payloads.values())), len(reply))
        valid, ready = (pins(self.i, response, (each,)) for each in ("valid", "ready"))

        has, held = [], []
        for channel, payload in payloads.items():
            has.append(Signal(name=f"has_{channel}"))
            held.append(Signal(len(payload), name=channel, reset_less=True))
            m.d.comb += pins(self.i, channel, ("ready",)).eq(~has[-1])
            with m.If(pins(self.i, channel, ("valid",)) & ~has[-1]):
                near += [has[-1].eq(1), held[-1].eq(payload)]
            offers, is_taken = (pins(self.o, channel, (each,)) for each in ("valid", "ready"))
            m.d.sync += offers.eq(handshake.begins | (offers & ~is_taken))
        near += valid.eq(handshake.done | (valid & ~ready))
        with m.If(valid & ready):
            near += Cat(has).eq(0)
        m.d.comb += [
            handshake.asks.eq(Cat(has).all() & ~valid),
            handshake.request.eq(Cat(held)),
            Cat(pins(self.o, *each) for each in requests.items()).eq(handshake.taken),
            pins(self.o, response, ("ready",)).eq(1),
            handshake.ends.eq(pins(self.o, response, ("valid",))),
            handshake.answer.eq(pins(self.o, response, fields)),
            reply.eq(handshake.reply),
        ]
