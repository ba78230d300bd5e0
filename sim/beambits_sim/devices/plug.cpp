// A user's allocator in a library of its own, which harness.cpp calls once a clock. An edit of the
// allocator then rebuilds only this. plug.v packs the ports into the arguments and the result:
// the gain is the first of the words, and the further inputs follow. verilator.py puts the macro
// that sets those ahead of this text.

#include <climits>
#include <cmath>
#include <cstdint>

#include "Vtop.h"
#include "verilated.h"

namespace {

struct Plug {
    VerilatedContext context;
    Vtop top{&context};
    const uint64_t half_period = std::llround(5e-9 * std::pow(10, -context.timeprecision()));
};

}  // namespace

#pragma GCC visibility push(default)
extern "C" {

Plug* bb_plug_open() {
    Plug* const plug = new Plug;
    plug->context.errorLimit(INT_MAX);  // verilator.py hears of errors, and ends the session.
    return plug;
}

void bb_plug_close(Plug* plug) {
    plug->top.final();
    delete plug;
}

// Returns the outputs that these inputs give before the clock's rising edge, and makes that edge.
uint32_t bb_plug_cycle(Plug* plug, uint64_t controls, const uint32_t* words) {
    Vtop& t = plug->top;
    t.chains = controls & 0xFFFF;
    t.shed = controls >> 16 & 0xFFFF;
    t.budget_bits = controls >> 32 & 0xF;
    t.s_axis_gain_tvalid = controls >> 36 & 1;
    t.s_axis_gain_tlast = controls >> 37 & 1;
    t.m_axis_bits_tready = controls >> 38 & 1;
    t.aresetn = controls >> 39 & 1;
    t.s_axis_gain_tdata = words[0];
    SET_INPUTS
    t.aclk = 0;
    t.eval();
    plug->context.timeInc(plug->half_period);
    const uint32_t outputs = t.m_axis_bits_tdata | t.m_axis_bits_tvalid << 8 |
                             t.m_axis_bits_tlast << 9 | t.s_axis_gain_tready << 10;
    t.aclk = 1;
    t.eval();
    plug->context.timeInc(plug->half_period);
    return outputs;
}
}
#pragma GCC visibility pop
