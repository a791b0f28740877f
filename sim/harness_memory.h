// What answers the core's AXI4 port: the harness's own memory, or a Verilated controller.
#pragma once
#include <algorithm>
#include <deque>

#include "harness_ports.h"

namespace {

constexpr uint32_t kSlaveError = 2, kDecodeError = 3;

// What DRAM adds: reads and writes share one data bus, which waits for a new row, a turn or a refresh.
struct Dram {
    static constexpr uint64_t kRowBytes = 2048, kBanks = 8;
    uint64_t free_at = 0, refresh_at = 0, open_rows[kBanks] = {};  // a row's number + 1
    bool writing = false;

    bool serves(const Shared& shared, uint64_t now, uint64_t address, bool write) {
        if (now < free_at) return false;
        const uint64_t row = address / kRowBytes;
        uint64_t& open_row = open_rows[row % kBanks];
        const uint64_t cost = (open_row != row + 1) * shared.row_clocks + (write != writing) * shared.turn_clocks;
        open_row = row + 1, writing = write, free_at = now + std::max<uint64_t>(cost, 1);
        return !cost;
    }
    void refresh(const Shared& shared, uint64_t now) {
        if (!shared.refresh_clocks || now < refresh_at) return;
        refresh_at = now + shared.refresh_period, free_at = std::max(free_at, now) + shared.refresh_clocks;
        std::fill_n(open_rows, kBanks, 0);
    }
};

// Reads see memory as it was when they were asked for, and writes land only with their response: the worst
// that AXI allows for a read that follows a write.
struct Memory {
    struct Burst {
        uint64_t due, address;
        uint32_t id, beats, done = 0;
        std::vector<uint8_t> bytes, strobes;
    };
    Wiring& wiring;
    Channel ar{wiring, "m_axi_ar", {"addr", "len", "id", "size", "burst"}};
    Channel aw{wiring, "m_axi_aw", {"addr", "len", "id", "size", "burst"}};
    Channel w{wiring, "m_axi_w", {"data", "strb", "last"}};
    Channel r{wiring, "m_axi_r", {"data", "id", "resp", "last"}}, b{wiring, "m_axi_b", {"id", "resp"}};
    const uint32_t width = r[0].bytes();
    uint8_t* contents = nullptr;
    uint64_t base = 0, size = 0, now = 0;
    Dram dram;
    std::deque<Burst> reads, writes, answers;
    size_t served = 0;  // the burst in `reads` whose beat is on offer
    bool reading = false, answering = false, writes_next = false;

    bool holds(uint64_t address, uint64_t count) const { return address >= base && address + count <= base + size; }
    uint32_t response(uint64_t address, uint64_t count) {
        const Shared& shared = *wiring.shared;
        if (!holds(address, count)) return kDecodeError;
        const bool marked = address < shared.error_end && address + count > shared.error_start;
        return marked || wiring.random.chance(shared.memory_error) ? kSlaveError : 0;
    }
    Burst accept(const Channel& channel) {
        Burst burst{now + wiring.shared->latency, channel[0].get(), uint32_t(channel[2].get()),
                    uint32_t(channel[1].get()) + 1};
        if (burst.address % width || 1u << channel[3].get() != width || channel[4].get() != 1)
            wiring.fault = channel.name + " asked for a burst that is not aligned, full-width INCR";
        if (burst.address % 4096 + burst.beats * width > 4096) wiring.fault = channel.name + " crossed 4 kB";
        return burst;
    }
    void drive() {
        const Shared& shared = *wiring.shared;
        const bool paused = shared.pause_clocks && now % shared.pause_period < shared.pause_clocks;
        auto willing = [&] { return !paused && !wiring.random.chance(shared.memory_stall); };
        ar.ready.set_small(willing()), aw.ready.set_small(willing());
        bool may_write = willing() && !writes.empty();
        bool may_read = !reading && !reads.empty() && reads[0].due <= now && willing();
        if (may_read) choose_read();
        if (shared.row_clocks || shared.turn_clocks || shared.refresh_clocks) share_dram(may_read, may_write);
        w.ready.set_small(may_write);
        if (may_read) offer_read(reads[served]);
        if (!answering && !answers.empty() && answers[0].due <= now && willing()) offer_answer(answers[0]);
        r.valid.set_small(reading), b.valid.set_small(answering);
        // Without `valid`, an error, an ID or a last beat must mean nothing.
        if (!reading) r[1].set(now), r[2].set_small(kSlaveError), r[3].set_small(now >> 1 & 1);
        if (!answering) b[0].set(now), b[1].set_small(kSlaveError);
    }
    // When both wait, the bus turns after each burst.
    void share_dram(bool& may_read, bool& may_write) {
        dram.refresh(*wiring.shared, now);
        may_write = may_write && w.valid.high();
        if (may_read && may_write) may_read = !writes_next, may_write = writes_next;
        if (!may_read && !may_write) return;
        const Burst& burst = may_write ? writes[0] : reads[served];
        if (!dram.serves(*wiring.shared, now, burst.address + burst.done * width, may_write))
            writes_next = dram.writing, may_read = may_write = false;
        else
            writes_next = may_write != (burst.done + 1 == burst.beats);
    }
    void choose_read() {
        served = 0;
        if (wiring.random.chance(wiring.shared->memory_reorder)) {
            while (served < reads.size() && reads[served].id == reads[0].id) served++;
            if (served == reads.size() || reads[served].due > now) served = 0;
        }
    }
    void offer_read(const Burst& burst) {
        reading = true;
        r[1].set(burst.id), r[3].set_small(burst.done + 1 == burst.beats);
        r[2].set_small(response(burst.address + burst.done * width, width));
        r[2].high() ? wiring.random.scramble(r[0]) : r[0].load(&burst.bytes[burst.done * width]);
    }
    void offer_answer(const Burst& burst) {
        answering = true;
        b[0].set(burst.id), b[1].set_small(response(burst.address, burst.bytes.size()));
        for (size_t at = 0; !b[1].high() && at < burst.bytes.size(); at++)
            if (burst.strobes[at]) contents[burst.address - base + at] = burst.bytes[at];
    }
    // A reset of a core that shares its clock with memory takes back what it had on offer.
    void excuse() { ar.stalled = aw.stalled = w.stalled = false; }
    void observe() {
        Shared& shared = *wiring.shared;
        ar.check(wiring), aw.check(wiring), w.check(wiring);
        shared.bytes_read += r.fires() * width, shared.bytes_written += w.fires() * width;
        shared.read_bursts += ar.fires(), shared.write_bursts += aw.fires();
        shared.open_bursts += ar.fires() + aw.fires() - (r.fires() && r[3].high()) - b.fires();
    }
    void sample() {
        Shared& shared = *wiring.shared;
        observe(), now++;
        if (r.fires()) {
            reading = false;
            if (++reads[served].done == reads[served].beats) reads.erase(reads.begin() + served);
        }
        if (b.fires()) answering = false, answers.pop_front();
        if (w.fires()) take_write_beat(writes[0]);
        if (aw.fires()) writes.push_back(accept(aw));
        if (ar.fires()) {
            Burst& burst = reads.emplace_back(accept(ar));
            burst.bytes.resize(burst.beats * width);
            for (uint64_t at = 0; at < burst.bytes.size() && holds(burst.address + at, width); at += width)
                std::memcpy(&burst.bytes[at], contents + (burst.address - base + at), width);
            shared.most_reads = std::max<uint64_t>(shared.most_reads, reads.size());
        }
    }
    void take_write_beat(Burst& burst) {
        burst.bytes.insert(burst.bytes.end(), w[0].data, w[0].data + width);
        for (uint32_t at = 0; at < width; at++) burst.strobes.push_back(w[1].data[at / 8] >> at % 8 & 1);
        if (w[2].high() != (++burst.done == burst.beats)) wiring.fault = "wlast is on the wrong beat";
        if (burst.done < burst.beats) return;
        burst.due = now + wiring.shared->latency;
        answers.push_back(std::move(burst)), writes.pop_front();
    }
    void reset() {
        reads.clear(), writes.clear(), answers.clear();
        reading = answering = false, wiring.shared->open_bursts = 0, excuse();
        r.valid.set_small(0), b.valid.set_small(0);
    }
};

// A Verilated memory controller, in place of Memory's own answers. Its ports s_axi_* are joined to the core's, and it
// keeps its data in Memory's contents, through ports store_*.
struct Controller {
    Model& model;
    Memory& memory;
    std::vector<std::pair<Port, Port>> requests, responses;  // from, to
    Port clock = port("sys_clk"), reset = port("sys_rst");
    Port read = port("store_read"), read_at = port("store_read_word"), read_data = port("store_read_data");
    Port write = port("store_write"), write_at = port("store_write_word"), write_data = port("store_write_data");
    Port mask = port("store_write_mask");

    Port port(const std::string& name) { return find_port(model, name); }
    Controller(Model& model, Memory& memory) : model(model), memory(memory) {
        for (const PortInfo* each = model.ports(); each->name; each++) {
            const std::string name = each->name;
            if (name.rfind("s_axi_", 0)) continue;
            const Port own = port(name), other = memory.wiring.port("m" + name.substr(1));
            const bool answering = name[6] == 'r' || name[6] == 'b', ready = name.find("ready") != name.npos;
            answering != ready ? responses.emplace_back(own, other) : requests.emplace_back(other, own);
        }
    }
    static void carry(const std::vector<std::pair<Port, Port>>& wires) {
        for (const auto& [from, to] : wires) from.width <= 64 ? to.set(from.get()) : to.load(from.data);
    }
    uint8_t* word(const Port& index) const {
        const uint64_t address = index.get() * read_data.bytes();
        return memory.holds(address, read_data.bytes()) ? memory.contents + (address - memory.base) : nullptr;
    }
    // The core's outputs are registers, so they can be carried over before it is evaluated.
    void drive(bool in_reset) {
        carry(requests), reset.set_small(in_reset);
        if (const uint8_t* from = read.high() ? word(read_at) : nullptr) read_data.load(from);
        clock.set_small(0), model.eval(), carry(responses);
    }
    void sample() {
        if (uint8_t* to = write.high() ? word(write_at) : nullptr)
            for (int at = 0; at < write_data.bytes(); at++)
                if (!(mask.data[at / 8] >> at % 8 & 1)) to[at] = write_data.data[at];
        clock.set_small(1), model.eval();
    }
};

}  // namespace
