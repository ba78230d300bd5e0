"""The top level of the Verilog: the core with flat ports, and a clock and reset of its own."""

from amaranth import ClockDomain, DomainRenamer, Elaboratable, Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In

from beambits_rtl.assembly import assemble
from beambits_rtl.control.crossing import REGISTER_DOMAIN
from beambits_rtl.core import core_signature, design_with
from beambits_rtl.design import Design

_DOMAIN = "beambits"  # Local, and not `sync`, so that it cannot meet a domain of the parent's.


class Controller(wiring.Component):
    """The top module of the Verilog: the core with flat ports, and its own clock and reset.

    The wrapper adds no latency to any bus. Timing and number formats are those of
    :class:`~beambits_rtl.core.ControllerCore`, and each signal of that class's interfaces is a port
    here, under a name such as ``s_axil_awaddr``. These ports come on top.

    Members
    -------
    aclk : In(1)
        The clock.
    aresetn : In(1)
        A synchronous reset, active low, for which one clock is enough. Valid outputs fall with it
        at once, and ready outputs at the clock edge that sees it.
    s_axil_aclk, s_axil_aresetn : In(1)
        With ``register_clock``, the same for AXI4-Lite and ``irq``.
    """

    def __init__(
        self, design: Design | None = None, allocator: wiring.Component | None = None
    ) -> None:
        self.design = design_with(design, allocator)
        self._allocator = allocator
        signature = core_signature(self.design)
        self._inner = signature.create(path=("core",))
        self._pins = [
            ("_".join(path), member, signal)
            for path, member, signal in signature.flatten(self._inner)
        ]
        members = {name: member for name, member, _ in self._pins}
        self._prefixes = {"sync": ""}  # Of each domain's clock and reset.
        if self.design.register_clock:
            self._prefixes[REGISTER_DOMAIN] = "s_axil_"
        clocking = (each + pin for each in self._prefixes.values() for pin in ("aclk", "aresetn"))
        super().__init__(dict.fromkeys(clocking, In(1)) | members)

    def elaborate(self, platform: object) -> Elaboratable:
        m: Module = assemble(self.design, self._inner, self._allocator)
        resets = {
            name: self._add_domain(m, name, prefix) for name, prefix in self._prefixes.items()
        }
        for name, member, inner in self._pins:
            outer = getattr(self, name)
            is_own = REGISTER_DOMAIN in resets and name.startswith(("s_axil", "irq"))
            aresetn, resetting = resets[REGISTER_DOMAIN if is_own else "sync"]
            if member.flow == In:
                m.d.comb += inner.eq(outer)
            elif name.endswith("valid"):  # AXI wants these low as soon as reset is.
                m.d.comb += outer.eq(inner & ~resetting & aresetn)
            elif len(inner) == 1 and not name.endswith("last"):  # Ready signals and strobes.
                m.d.comb += outer.eq(inner & ~resetting)
            else:
                m.d.comb += outer.eq(inner)
        return DomainRenamer(_DOMAIN)(m)

    def _add_domain(self, m: Module, name: str, prefix: str) -> tuple[Signal, Signal]:
        """Adds a clock domain. Returns its reset pin, and that pin's inverse a clock later.

        Registering the reset takes it off the timing paths, and spares a simulator from
        re-evaluating all that it reaches whenever any input changes.
        """
        m.domains += (domain := ClockDomain(name, local=True))
        aresetn = getattr(self, f"{prefix}aresetn")
        resetting = Signal(name=f"{prefix}resetting", init=1, reset_less=True)
        m.d[name] += resetting.eq(~aresetn)
        m.d.comb += [domain.clk.eq(getattr(self, f"{prefix}aclk")), domain.rst.eq(resetting)]
        return aresetn, resetting
