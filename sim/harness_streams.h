// The harness's video source and sink, and its AXI4-Lite manager.
#pragma once
#include <algorithm>

#include "harness_ports.h"

namespace {

constexpr uint32_t kUser = 1, kLast = 2, kIdleShift = 8;

struct Video {
    Wiring& wiring;
    Channel in{wiring, "s_axis_video_t", {"data", "user", "last"}};
    Channel out{wiring, "m_axis_video_t", {"data", "user", "last"}};
    const size_t in_words = (in[0].width + 31) / 32 + 1, out_words = (out[0].width + 31) / 32 + 1;
    std::vector<uint32_t> queued, received;
    size_t next = 0, arrived = 0;  // in `queued`: the beat to offer, and the first that is not yet due
    uint64_t idled = 0, inside = 0;
    bool offering = false;

    bool all_sent() const { return next == queued.size(); }
    void drive() {
        Random& random = wiring.random;
        Shared& shared = *wiring.shared;
        out.ready.set_small(!random.chance(shared.sink_stall));
        // A live source keeps to its own timing, and what the core does not take piles up.
        if (arrived != queued.size() && (shared.live_source || arrived == next) &&
            idled++ >= queued[arrived + in_words - 1] >> kIdleShift && !random.chance(shared.source_idle))
            arrived += in_words, idled = 0;
        if (offering) return;
        offering = next != arrived;
        in.valid.set_small(offering);
        if (offering) {
            const uint32_t flags = queued[next + in_words - 1];
            in[0].load(&queued[next]);
            in[1].set_small(flags & kUser);
            in[2].set_small(!!(flags & kLast));
        } else {
            for (const Port& port : in.payload) random.scramble(port);
        }
    }
    void sample() {
        Shared& shared = *wiring.shared;
        if (in.fires()) {
            next += in_words, offering = false, inside++, shared.beats_in++;
        } else if (offering) {
            shared.input_stalls++;
            shared.stalls_in_frame += !in[1].high();
            shared.most_waiting = std::max<uint64_t>(shared.most_waiting, (arrived - next) / in_words);
        }
        out.check(wiring);
        if (!out.fires()) return;
        if (!inside--) wiring.fault = "a beat came out that never went in";
        received.resize(received.size() + out_words);
        std::memcpy(&received[received.size() - out_words], out[0].data, out[0].bytes());
        received.back() = out[1].high() * kUser | out[2].high() * kLast;
        shared.beats_out++, wiring.last_progress = shared.cycle;
    }
    void reset() { offering = out.stalled = false, arrived = next, inside = 0, in.valid.set_small(0); }
};

// Rows of (address, data, strobe, response). A strobe of ~0 asks for a read, which fills in the data.
struct Registers {
    Wiring& wiring;
    Channel aw{wiring, "s_axil_aw", {"addr"}}, w{wiring, "s_axil_w", {"data", "strb"}};
    Channel ar{wiring, "s_axil_ar", {"addr"}};
    Channel b{wiring, "s_axil_b", {"resp"}}, r{wiring, "s_axil_r", {"resp", "data"}};
    uint32_t *row = nullptr, *end = nullptr;
    bool started = false, address_owed = false, data_owed = false;

    bool is_read() const { return row[2] == ~0u; }
    void drive() {
        if (row != end && !started) started = address_owed = true, data_owed = !is_read();
        auto willing = [&] { return started && !wiring.random.chance(wiring.shared->register_stall); };
        auto offer = [&](const Channel& channel, bool owed) {
            channel.valid.set_small(owed && (channel.valid.high() || willing()));
        };
        offer(aw, address_owed && !is_read()), offer(ar, address_owed && is_read()), offer(w, data_owed);
        if (started) {
            // What is not on offer is wrong in every bit, so a core that samples it late or early is caught.
            auto show = [](const Channel& channel, int field, uint32_t value) {
                channel[field].set(channel.valid.high() ? value : ~value);
            };
            show(aw, 0, row[0]), show(ar, 0, row[0]), show(w, 0, row[1]);
            // A read has no strobes, so all are shown: one that also wrote would change something.
            show(w, 1, is_read() ? 0 : row[2]);
        }
        b.ready.set_small(!started || willing()), r.ready.set_small(!started || willing());
    }
    void sample() {
        b.check(wiring), r.check(wiring);
        if (b.fires() || r.fires()) {
            if (!started || address_owed || data_owed || r.fires() != is_read()) {
                wiring.fault = "a register response came without its request";
                return;
            }
            row[3] = (is_read() ? r : b)[0].get();
            if (is_read()) row[1] = r[1].get();
            row += 4, started = false, wiring.last_progress = wiring.shared->cycle;
        }
        if (aw.fires() || ar.fires()) address_owed = false;
        if (w.fires()) data_owed = false;
    }
    void reset() {
        row = end, started = address_owed = data_owed = b.stalled = r.stalled = false;
        drive();
    }
};

}  // namespace
