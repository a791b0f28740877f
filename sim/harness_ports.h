// The core's ports and handshakes, and what the harness shares with Python.
#pragma once
#include <cstring>
#include <initializer_list>
#include <memory>
#include <string>
#include <vector>

#include "harness.h"

namespace {

// Shared with Python, which mirrors it field by field. Chances are out of 2^32 a clock.
struct Shared {
    uint64_t source_idle, sink_stall, memory_stall, memory_error, memory_reorder, register_stall;
    uint64_t latency, pause_clocks, pause_period, error_start, error_end, hang_clocks, own_register_bus;
    uint64_t row_clocks, turn_clocks, refresh_clocks, refresh_period, live_source;
    uint64_t core_rate, register_rate, memory_rate;  // edges in 2^32 periods of aclk
    uint64_t cycle, beats_in, beats_out, input_stalls, stalls_in_frame, bytes_read, bytes_written, most_reads;
    uint64_t most_waiting, read_bursts, write_bursts, open_bursts;
};

struct Port {
    uint8_t* data = nullptr;
    int width = 0;
    int bytes() const { return (width + 7) / 8; }
    bool high() const { return *data; }
    void set_small(unsigned value) const { *data = value; }
    uint64_t get() const {
        uint64_t value = 0;
        std::memcpy(&value, data, bytes());
        return value;
    }
    void load(const void* from) const {
        std::memcpy(data, from, bytes());
        if (width % 8) data[width / 8] &= (1 << width % 8) - 1;
    }
    // Most ports have one byte, and a call of memcpy for each would show in every clock.
    void set(uint64_t value) const { width && width <= 8 ? set_small(value & ((1 << width) - 1)) : load(&value); }
};

Port find_port(Model& model, const std::string& name) {
    for (const PortInfo* each = model.ports(); each->name; each++)
        if (name == each->name) return {static_cast<uint8_t*>(each->data), each->width};
    return {};
}

struct Random {
    uint64_t state;
    uint32_t next() {
        state = state * 6364136223846793005u + 1442695040888963407u;
        return state >> 32;
    }
    bool chance(uint64_t odds) { return odds && next() < odds; }
    void scramble(const Port& port) {
        if (port.width <= 32) return port.set(next());
        uint32_t noise[32];
        for (int word = 0; word * 4 < port.bytes(); word++) noise[word] = next();
        port.load(noise);
    }
};

struct Wiring {
    std::unique_ptr<Model> model{make_model()};
    Shared* shared;
    Random random;
    std::string fault;
    uint64_t last_progress = 0;

    Port port(const std::string& name) { return find_port(*model, name); }
};

// One valid/ready channel. For those that the core drives, `check` holds it to the rule for stalls.
struct Channel {
    std::string name;
    Port valid, ready;
    std::vector<Port> payload;
    std::string held, now;
    bool stalled = false;

    Channel(Wiring& wiring, const std::string& prefix, std::initializer_list<const char*> fields)
        : name(prefix), valid(wiring.port(prefix + "valid")), ready(wiring.port(prefix + "ready")) {
        for (const char* field : fields) payload.push_back(wiring.port(prefix + field));
    }
    const Port& operator[](int field) const { return payload[field]; }
    bool fires() const { return valid.high() && ready.high(); }
    void check(Wiring& wiring) {
        const bool was_stalled = stalled;
        stalled = valid.high() && !ready.high();
        if (was_stalled || stalled) compare_payload(wiring, was_stalled);
    }
    void compare_payload(Wiring& wiring, bool was_stalled) {
        now.clear();
        for (const Port& port : payload) now.append(reinterpret_cast<char*>(port.data), port.bytes());
        if (was_stalled && (!valid.high() || now != held)) wiring.fault = name + " changed while stalled";
        held.swap(now);
    }
};

}  // namespace
