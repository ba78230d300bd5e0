// Clocks beambits_controller in Verilator, a whole transfer a call. Loaded by verilator.py.
// The calls mirror the Bus protocol of driver.py. Ports are copied as little-endian bytes.
// verilator.py puts the design's macros ahead of this text.

#include <chrono>
#include <climits>
#include <cstdint>
#include <cstring>
#include <memory>

#include "Vtop.h"
#include "verilated.h"
#if PLUGGED
#include "Vtop__Dpi.h"
#endif
#if VM_TRACE
#include "verilated_vcd_c.h"
#endif

// Vtop::eval() is this function, between a first-call check and two locks that only threaded or
// class-based designs need. The name is Verilator's own, so it is used only where it is known.
#if DIRECT_EVAL
void Vtop___024root___eval(Vtop___024root*);
#endif

namespace {

constexpr int kStalled = -1;
constexpr int kWrongLast = -2;

// A user's allocator in plug.cpp's library.
struct Plug {
    void* allocator = nullptr;
    uint32_t (*cycle)(void*, uint64_t, const uint32_t*) = nullptr;
};

#if PLUGGED
thread_local const Plug* clocked_plug;
#endif

struct Harness {
    VerilatedContext context;
    Vtop top{&context};
    uint64_t patience = 0;  // Clocks without a transfer after which the design is stuck.
    double wait_s = 0;      // What a stream is given beyond those.
    std::chrono::steady_clock::time_point waiting_since;
    Plug plug;
    bool in_block = false;
#if VM_TRACE
    VerilatedVcdC waves;
    uint64_t time_ps = 0;
#endif

    // Whether a stream that has been idle for more than `patience` clocks has had its time.
    bool has_waited(uint64_t idle) {
        const auto now = std::chrono::steady_clock::now();
        if (idle == patience + 1) waiting_since = now;
        return std::chrono::duration<double>(now - waiting_since).count() >= wait_s;
    }

    // Outputs are valid for the coming edge after clock(0). clock(1) is that edge.
    void clock(int level) {
        top.aclk = level;
#if REGISTER_CLOCK  // A session has one clock for both. The regression tries unrelated ones.
        top.s_axil_aclk = level;
        top.s_axil_aresetn = top.aresetn;
#endif
#if BLOCK_MARK  // Each beat that follows a block's last is marked.
        if (!level) top.s_axis_sample_tuser = !in_block;
        if (level && top.s_axis_sample_tvalid && top.s_axis_sample_tready)
            in_block = !top.s_axis_sample_tlast;
        in_block &= top.aresetn;
#endif
#if PLUGGED
        clocked_plug = &plug;
#endif
#if DIRECT_EVAL
        Vtop___024root___eval(top.rootp);
#else
        top.eval();
#endif
#if VM_TRACE
        waves.dump(time_ps);
        time_ps += 5000;
#endif
    }
};

template <typename Data>
struct Stream {
    Data& data;
    CData& valid;
    CData& ready;
    CData& last;
};

template <typename Data>
Stream(Data&, CData&, CData&, CData&) -> Stream<Data>;

// What to send on one stream, and room for every beat's data followed by every beat's tag.
struct Buffers {
    const uint8_t* source;
    uint8_t* sink;
    size_t beats;
    bool last;
};

template <size_t in_bytes, size_t out_bytes, size_t tag_bytes, typename In, typename Out>
struct Transfer {
    Stream<In> in;
    Stream<Out> out;
    const void* tag;
    Buffers buffers;
    size_t sent = 0, received = 0;
    bool wrong_last = false;

    bool done() const { return received == buffers.beats; }

    void drive() {
        in.valid = sent < buffers.beats;
        in.last = buffers.last && sent + 1 == buffers.beats;
        if (in.valid) std::memcpy(&in.data, buffers.source + sent * in_bytes, in_bytes);
    }

    // Notes what passes on the coming edge, and returns whether anything does.
    bool watch() {
        const bool taken = in.valid && in.ready, given = out.valid && !done();
        if (given) {
            wrong_last = out.last != (buffers.last && received + 1 == buffers.beats);
            std::memcpy(buffers.sink + received * out_bytes, &out.data, out_bytes);
            uint8_t* const tags = buffers.sink + buffers.beats * out_bytes;
            if (tag_bytes) std::memcpy(tags + received * tag_bytes, tag, tag_bytes);
        }
        sent += taken;
        received += given;
        return taken || given;
    }
};

template <size_t in_bytes, size_t out_bytes, size_t tag_bytes, typename In, typename Out>
auto transfer(Stream<In> in, Stream<Out> out, const void* tag, Buffers buffers) {
    out.ready = 1;
    return Transfer<in_bytes, out_bytes, tag_bytes, In, Out>{in, out, tag, buffers};
}

// Runs the transfers on the same clocks, until all are done.
template <typename... Transfers>
int exchange(Harness& h, Transfers... each) {
    for (uint64_t idle = 0; !(each.done() && ...);) {
        (each.drive(), ...);
        h.clock(0);
        const bool moved = (each.watch() | ...);
        if ((each.wrong_last || ...)) return kWrongLast;
        h.clock(1);
        idle = moved ? 0 : idle + 1;
        if (idle > h.patience && h.has_waited(idle)) return kStalled;
    }
    ((each.in.valid = 0), ...);
    return 0;
}

struct Access {
    uint32_t address;
    union {
        uint32_t writes, response;
    };
    uint32_t value;
};

// Each returns the AXI response, or kStalled.
int write(Harness* h, uint32_t address, uint32_t value) {
    Vtop& t = h->top;
    t.s_axil_awaddr = address;
    t.s_axil_wdata = value;
    t.s_axil_wstrb = 0xF;
    t.s_axil_awvalid = t.s_axil_wvalid = 1;
    for (uint64_t idle = 0; idle < h->patience; idle++) {
        h->clock(0);
        const bool address_taken = t.s_axil_awready, data_taken = t.s_axil_wready;
        const int response = t.s_axil_bvalid ? t.s_axil_bresp : kStalled;
        h->clock(1);
        if (address_taken) t.s_axil_awvalid = 0;
        if (data_taken) t.s_axil_wvalid = 0;
        if (response != kStalled) return response;
    }
    return kStalled;
}

int read(Harness* h, uint32_t address, uint32_t* value) {
    Vtop& t = h->top;
    t.s_axil_araddr = address;
    t.s_axil_arvalid = 1;
    for (uint64_t idle = 0; idle < h->patience; idle++) {
        h->clock(0);
        const bool address_taken = t.s_axil_arready;
        const int response = t.s_axil_rvalid ? t.s_axil_rresp : kStalled;
        *value = t.s_axil_rdata;
        h->clock(1);
        if (address_taken) t.s_axil_arvalid = 0;
        if (response != kStalled) return response;
    }
    return kStalled;
}

}  // namespace

#if PLUGGED
int bb_allocator_cycle(long long controls, const svBitVecVal* words) {
    return clocked_plug->cycle(clocked_plug->allocator, controls, words);
}
#endif

#define STREAM(name) Stream{t.name##_tdata, t.name##_tvalid, t.name##_tready, t.name##_tlast}

#define HOLDS(port, bytes)                     \
    static_assert(sizeof(Vtop::port) >= bytes, \
                  "error: the Verilog's ports are too narrow for this size of design")

HOLDS(s_axis_sample_tdata, SAMPLE_BYTES);

#pragma GCC visibility push(default)
extern "C" {

Harness* bb_open(uint64_t patience, double wait_s, const Plug* plug,
                 [[maybe_unused]] const char* waves) {
    auto h = std::make_unique<Harness>();
    h->patience = patience;
    h->wait_s = wait_s;
    h->plug = *plug;
    h->context.errorLimit(INT_MAX);  // verilator.py hears of errors, and ends the session.
#if VM_TRACE
    h->context.traceEverOn(true);
    h->top.trace(&h->waves, 99);
    h->waves.open(waves);
#endif
    h->top.eval();
    return h.release();
}

void bb_close(Harness* h) {
    h->top.final();
    delete h;
}

void bb_reset(Harness* h) {
    Vtop& t = h->top;
#if !CLOSED_LOOP
    t.s_axis_gain_tvalid = 0;
#endif
    t.s_axis_sample_tvalid = 0;
    t.s_axil_awvalid = t.s_axil_wvalid = t.s_axil_arvalid = 0;
    t.s_axil_bready = t.s_axil_rready = 1;
    for (int level : {0, 0, 1, 1}) {
        t.aresetn = level;
        h->clock(0);
        h->clock(1);
    }
}

// Makes the accesses in order, and leaves the answers in them. Returns 0 or kStalled.
int bb_access(Harness* h, Access* accesses, size_t count) {
    for (Access* a = accesses; a < accesses + count; a++) {
        const int response =
            a->writes ? write(h, a->address, a->value) : read(h, a->address, &a->value);
        if (response == kStalled) return kStalled;
        a->response = response;
    }
    return 0;
}

#if CLOSED_LOOP
// The sink has room for so many words. Returns how many came, or kStalled or kWrongLast.
int64_t bb_pack(Harness* h, const Buffers* samples, size_t room) {
    Vtop& t = h->top;
    HOLDS(m_axis_packed_tdata, CODE_BYTES);
    size_t sent = 0, words = 0;
    bool is_open = samples->last;
    t.m_axis_packed_tready = 1;
    for (uint64_t idle = 0; sent < samples->beats || is_open; idle++) {
        if ((t.s_axis_sample_tvalid = sent < samples->beats))
            std::memcpy(&t.s_axis_sample_tdata, samples->source + sent * SAMPLE_BYTES, SAMPLE_BYTES);
        t.s_axis_sample_tlast = samples->last && sent + 1 == samples->beats;
        h->clock(0);
        if (t.m_axis_packed_tvalid) {
            if (words == room || (t.m_axis_packed_tlast && sent < samples->beats)) return kWrongLast;
            std::memcpy(samples->sink + words++ * CODE_BYTES, &t.m_axis_packed_tdata, CODE_BYTES);
            is_open &= !t.m_axis_packed_tlast;
            idle = 0;
        }
        if (t.s_axis_sample_tvalid && t.s_axis_sample_tready) sent++, idle = 0;
        h->clock(1);
        if (idle > h->patience) return kStalled;
    }
    t.s_axis_sample_tvalid = t.m_axis_packed_tready = 0;  // No word may leave unseen.
    return words;
}
#else
// Either stream may have no beats. Returns 0, kStalled or kWrongLast.
int bb_stream(Harness* h, const Buffers* samples, const Buffers* gains) {
    Vtop& t = h->top;
    HOLDS(m_axis_code_tdata, CODE_BYTES);
    HOLDS(s_axis_gain_tdata, 4);
#if TAG_BYTES
    static_assert(sizeof(t.m_axis_code_tuser) >= TAG_BYTES, "error: m_axis_code_tuser is too narrow");
    const void* tag = &t.m_axis_code_tuser;
#else
    const void* tag = nullptr;
#endif
    return exchange(*h,
                    transfer<SAMPLE_BYTES, CODE_BYTES, TAG_BYTES>(
                        STREAM(s_axis_sample), STREAM(m_axis_code), tag, *samples),
                    transfer<4, 1, 0>(STREAM(s_axis_gain), STREAM(m_axis_bits), nullptr, *gains));
}
#endif
}
#pragma GCC visibility pop
