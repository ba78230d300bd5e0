"""Step 4 of Algorithm 1: the threshold may not go below where the plain ceilings put it."""

from amaranth import C, Cat, Module, Mux, Signal, Value
from amaranth.lib import memory, wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import ceil_log2

from beambits_rtl.allocator.keys import KeyFormat
from beambits_rtl.pipeline import delay

ROOT_FRACTION_BITS = 16


class CubeRoot(wiring.Component):
    """The cube root of a key's fraction, by linear interpolation in a table.

    The unit gives one result a clock, with a latency of three clocks. The result never falls as
    ``i`` rises, and its error relative to the exact root is between −6e-5 and +1e-5.
    ``beambits_sim.benches.bound_model`` has the same arithmetic.

    Members
    -------
    i : In(keys.fraction_width)
        A key's step and mantissa, which stand for a number from 1 to 8.
    o : Out(18)
        The root, from 1 to 2, unsigned with 16 fractional bits.
    """

    LATENCY = 3

    def __init__(self, keys: KeyFormat) -> None:
        self.keys = keys
        super().__init__({"i": In(keys.fraction_width), "o": Out(ROOT_FRACTION_BITS + 2)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        coarse = min(5, self.keys.mantissa_bits)
        rest = self.i[: -coarse - 2]
        index = self.i[-coarse - 2 :]
        between = rest[-10:]

        def root(entry: int) -> int:
            step, part = divmod(entry, 2**coarse)
            value = min(8.0, 2**step * (1 + part / 2**coarse))
            return round(value ** (1 / 3) * 2**ROOT_FRACTION_BITS)

        entries = range(2 ** len(index))
        rises = [root(entry + 1) - root(entry) for entry in entries]
        m.submodules.table = table = memory.Memory(
            shape=len(self.o) + max(rises).bit_length(),
            depth=len(entries),
            init=[root(entry) | rises[entry] << len(self.o) for entry in entries],
            attrs={"rom_style": "logic"},
        )
        row = table.read_port(domain="comb")
        m.d.comb += row.addr.eq(index)

        result = delay(m, row.data[: len(self.o)], "base", 2)
        if len(between):
            rise = delay(m, row.data[len(self.o) :], "rise")
            result += delay(m, rise * delay(m, between, "between"), "product")[len(between) :]
        m.d.comb += self.o.eq(delay(m, result[: len(self.o)], "root"))
        return m


class LowerBound(wiring.Component):
    """The test of whether a trial threshold τ is below the bound τ₀ of Algorithm 1's step 4.

    The bound is given by ``τ₀^⅓ = Σ gain^⅓ / (N · 2^b̄)``, for N chains and a budget of b̄ bits.
    Comparing cube roots avoids a divider. The sum is lowered by more than all rounding errors
    together, so the bound errs only downwards, and by less than 2⁻¹⁰ of a bit. When step 4 does not
    decide, the bound therefore has no effect at all.

    The unit takes one key a clock. ``too_low`` is valid eight clocks after the last key or the last
    change of ``trial``. It is bit-exact with ``beambits_sim.benches.bound_model.below_bound``.

    Members
    -------
    valid : In(1)
        ``key`` is to be added to the sum.
    key : In(keys.width)
        One chain's gain, as a key.
    clear : In(1)
        Forgets all gains.
    settings : In(keys.settings)
        The chain count N and the budget b̄.
    trial : In(keys.width)
        The threshold τ, as a key.
    top : Out(keys.octave_width)
        The highest octave so far, a clock after each key.
    too_low : Out(1)
        ``trial`` is below the bound.
    """

    LATENCY = CubeRoot.LATENCY + 5
    MARGIN_SHIFT = 13

    def __init__(self, keys: KeyFormat) -> None:
        self.keys = keys
        super().__init__(
            {
                "valid": In(1),
                "key": In(keys.width),
                "clear": In(1),
                "settings": In(keys.settings),
                "trial": In(keys.width),
                "top": Out(keys.octave_width),
                "too_low": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        keys = self.keys
        # One unit serves the gains as they arrive, and the trials after that.
        m.submodules.cube_root = cube_root = CubeRoot(keys)
        fraction = Mux(self.valid, keys.fraction(self.key), keys.fraction(self.trial))
        m.d.comb += cube_root.i.eq(delay(m, fraction, "fraction"))

        # Each term loses up to one unit in the last place; guard bits keep all that below 2⁻¹⁴.
        growth = ceil_log2(keys.design.max_chains)
        guard = C(0, max(0, growth - 2))
        total = self._sum(m, Cat(guard, cube_root.o), growth)
        lowered = delay(m, (total - total[self.MARGIN_SHIFT :])[: len(total)], "lowered")

        # Both sides are in units of the top octave's cube root.
        allowed = delay(m, delay(m, cube_root.o, "trial_root") * self.settings.chains, "allowed")
        below = delay(m, self.top - keys.octave(self.trial) - self.settings.budget, "below")
        aligned = delay(m, Cat(guard, allowed) >> below[:-1], "aligned")
        m.d.sync += self.too_low.eq(~below[-1] & (aligned < lowered))
        return m

    def _sum(self, m: Module, root: Value, growth: int) -> Value:
        """The sum of the roots in block floating point, with ``top`` as its exponent."""
        octave = self.keys.octave(self.key)
        counts = self.valid & octave.any()
        with m.If(counts & (octave > self.top)):
            m.d.sync += self.top.eq(octave)
        rise = delay(m, octave - self.top, "rise")

        total = Signal(len(root) - 1 + growth, reset_less=True)
        most = 2 ** ceil_log2(len(total) + 1) - 1

        def shift(octaves: Value, name: str, cycles: int) -> Value:
            clipped = Mux(octaves < 0, 0, Mux(octaves > most, most, octaves))
            return delay(m, clipped[: most.bit_length()], name, cycles)

        term = delay(m, root >> shift(-rise, "term_shift", CubeRoot.LATENCY), "term")
        total_shift = shift(rise, "total_shift", CubeRoot.LATENCY + 1)
        with m.If(delay(m, counts, "add", CubeRoot.LATENCY + 2, reset=True)):
            m.d.sync += total.eq((total >> total_shift) + term)
        with m.If(self.clear):
            m.d.sync += [total.eq(0), self.top.eq(0)]
        return total
