// A user's allocator in a library of its own, which harness.cpp calls once a clock. An edit of the
// allocator then rebuilds only this. plug.v packs the ports into the arguments and the result.

#include <cstdint>

#include "Vtop.h"
#include "verilated.h"

namespace {

struct Plug {
    VerilatedContext context;
    Vtop top{&context};
};

}  // namespace

#pragma GCC visibility push(default)
extern "C" {

Plug* bb_plug_open() { return new Plug; }

void bb_plug_close(Plug* plug) {
    plug->top.final();
    delete plug;
}

// Returns the outputs that these inputs give before the clock's rising edge, and makes that edge.
uint32_t bb_plug_cycle(Plug* plug, uint64_t controls, uint32_t gain) {
    Vtop& t = plug->top;
    t.chains = controls & 0xFFFF;
    t.shed = controls >> 16 & 0xFFFF;
    t.budget_bits = controls >> 32 & 0xF;
    t.s_axis_gain_tvalid = controls >> 36 & 1;
    t.s_axis_gain_tlast = controls >> 37 & 1;
    t.m_axis_bits_tready = controls >> 38 & 1;
    t.aresetn = controls >> 39 & 1;
    t.s_axis_gain_tdata = gain;
    t.aclk = 0;
    t.eval();
    const uint32_t outputs = t.m_axis_bits_tdata | t.m_axis_bits_tvalid << 8 |
                             t.m_axis_bits_tlast << 9 | t.s_axis_gain_tready << 10;
    t.aclk = 1;
    t.eval();
    return outputs;
}
}
#pragma GCC visibility pop
