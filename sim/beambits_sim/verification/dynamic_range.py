"""The property of the ``dynamic-range`` allocator."""

from amaranth import Array, Module, Mux, ResetSignal, Signal, Value
from amaranth.hdl import Assert, Assume, Cover

from beambits_rtl.allocator.dynamic_range import DynamicRangeAllocator
from beambits_rtl.pipeline import delay

_CHAINS = 2
_MOST_CLOCKS = 8


def dynamic_range(m: Module) -> list[Signal]:
    """Each gain is answered within 8 clocks, with enough bits, and with more only for a release."""
    m.submodules.dut = dut = DynamicRangeAllocator(_CHAINS)
    gains, results = dut.s_axis_gain, dut.m_axis_bits
    free = [gains.tdata, gains.tvalid, results.tready]
    for setting in (dut.budget_bits, dut.margin_threshold, dut.release_intervals):
        m.d.comb += Assume(
            ~delay(m, Value.cast(1), "started") | (setting == delay(m, setting, "was"))
        )
        free.append(setting)

    sent, answered = Signal(range(_CHAINS + 1)), Signal(range(_CHAINS))
    frame = Array(Signal(31, name=f"gain_{at}") for at in range(_CHAINS))
    last_bits = Array(Signal(4, name=f"bits_{at}") for at in range(_CHAINS))
    ages = Array(Signal(4, name=f"age_{at}") for at in range(_CHAINS))  # Clocks with tready high.
    m.d.comb += [
        Assume(~ResetSignal() & (dut.budget_bits != 0) & (dut.budget_bits <= 8)),
        Assume((sent < _CHAINS) | ~gains.tvalid),
        gains.tlast.eq(sent == _CHAINS - 1),
    ]
    for at in range(_CHAINS):
        is_awaited = (answered <= at) & (at < sent)
        m.d.sync += ages[at].eq(Mux(is_awaited, ages[at] + results.tready, 0))
        m.d.comb += Assert(ages[at] < _MOST_CLOCKS)
    with m.If(gains.tvalid & gains.tready):
        m.d.sync += [frame[sent].eq(gains.tdata), sent.eq(sent + 1)]
    with m.If(results.tvalid & results.tready):
        m.d.sync += [last_bits[answered].eq(results.tdata), answered.eq(answered + 1)]
        with m.If(results.tlast):
            m.d.sync += [sent.eq(0), answered.eq(0)]

    gain, bits = Value.cast(frame[answered]), results.tdata
    is_enough = _suffices(gain, bits, dut.margin_threshold) | (bits == dut.budget_bits)
    is_fewest = (bits == 1) | ~_suffices(gain, bits - 1, dut.margin_threshold)
    is_held = (dut.release_intervals != 0) & (bits == last_bits[answered])
    with m.If(results.tvalid):
        m.d.comb += [
            Assert((answered < sent) & (results.tlast == (answered == _CHAINS - 1))),
            Assert((bits >= 1) & (bits <= dut.budget_bits) & is_enough & (is_fewest | is_held)),
            Cover(~is_fewest),
            Cover(bits < last_bits[answered]),
        ]
    return free


def _suffices(gain: Value, bits: Value, threshold: Value) -> Value:
    """Whether a float32 ``gain`` is at most ``threshold · 4**(bits − 1)``, by their two parts."""
    exponent = threshold[23:] + 2 * (bits - 1)
    return (gain[23:] < exponent) | ((gain[23:] == exponent) & (gain[:23] <= threshold[:23]))
