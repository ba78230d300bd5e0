// Clocks beambits_board in Verilator, and plays its PHY. Loaded by pins.py.
// Frames pass as they do on the wire, from the first byte of the preamble to the last of the FCS.

#include <cstdint>
#include <cstring>
#include <deque>
#include <vector>

#include "Vtop.h"
#include "Vtop___024root.h"
#include "verilated.h"

namespace {

constexpr int kGap = 12;  // Byte times between frames.
using Frame = std::vector<uint8_t>;

struct Phy {
    VerilatedContext context;
    Vtop top{&context};
    std::deque<Frame> to_board;
    size_t position = 0;  // In the first of those, and then in the gap after it.
    Frame from_board;
    int core_phase_ns = 1;  // The clocks' edges never coincide.

    // Half a byte time, 4 ns, in which the 50 MHz clock may also have an edge.
    void edge(int level) {
        top.rx_clock = level;
        top.eval();
        if ((core_phase_ns += 4) >= 10) {
            core_phase_ns -= 10;
            top.clock = !top.clock;
            top.eval();
        }
    }

    // One byte time. Returns whether the board is sending.
    bool step() {
        const bool giving = !to_board.empty() && position < to_board.front().size();
        const uint8_t given = giving ? to_board.front()[position] : 0;
        if (!to_board.empty() && ++position == to_board.front().size() + kGap) {
            to_board.pop_front();
            position = 0;
        }
        top.rx_control = giving;
        top.rx_data = given & 15;
        edge(1);
        const bool sending = top.tx_clock && top.tx_control;
        const uint8_t low = top.tx_data;
        top.rx_data = given >> 4;
        edge(0);
        if (sending) from_board.push_back(low | top.tx_data << 4);
        return sending;
    }
};

}  // namespace

#pragma GCC visibility push(default)
extern "C" {

Phy* phy_open() { return new Phy; }

void phy_close(Phy* phy) {
    phy->top.final();
    delete phy;
}

// A PHY in reset passes nothing on.
void phy_give(Phy* phy, const uint8_t* frame, size_t size) {
    if (phy->top.phy_reset_n) phy->to_board.emplace_back(frame, frame + size);
}

size_t phy_backlog(Phy* phy) { return phy->to_board.size(); }

// Runs until the board has sent a frame, and returns its size. Returns 0 once both directions have
// been quiet for `quiet` byte times, and -1 if neither has happened in `most`.
int phy_run(Phy* phy, uint8_t* frame, size_t room, int quiet, int most) {
    for (int rested = 0; most--;) {
        const bool sending = phy->step();
        if (!sending && !phy->from_board.empty()) {
            const size_t size = std::min(room, phy->from_board.size());
            std::memcpy(frame, phy->from_board.data(), size);
            phy->from_board.clear();
            return size;
        }
        rested = sending || !phy->to_board.empty() ? 0 : rested + 1;
        if (rested >= quiet) return 0;
    }
    return -1;
}

// Ends the millisecond that the board is timing, on its next clock.
void phy_end_millisecond(Phy* phy) {
    phy->top.rootp->beambits_board__DOT__clocks_to_millisecond = 0;
}
}
#pragma GCC visibility pop
