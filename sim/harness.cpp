// Drives a Verilated core through its ports: video source and sink, AXI4-Lite manager and AXI4 memory.
// It checks the handshake rules of every channel that the core drives. harness.py is its only caller.
#include "harness.h"

#include <algorithm>
#include <cstring>
#include <deque>
#include <initializer_list>
#include <memory>
#include <string>
#include <vector>

namespace {

// Shared with Python, which mirrors it field by field. Chances are out of 2^32 a clock.
struct Shared {
    uint64_t source_idle, sink_stall, memory_stall, memory_error, memory_reorder, register_stall;
    uint64_t latency, pause_clocks, pause_period, error_start, error_end, hang_clocks, own_register_bus;
    uint64_t cycle, beats_in, beats_out, input_stalls, stalls_in_frame, bytes_read, bytes_written, most_reads;
};

enum Goal { kCycle, kAccessesDone, kSent, kDrained };
enum Outcome { kReached, kPins, kFault };
constexpr uint32_t kUser = 1, kLast = 2, kIdleShift = 8, kSlaveError = 2, kDecodeError = 3;

struct Port {
    uint8_t* data = nullptr;
    int width = 0;
    int bytes() const { return (width + 7) / 8; }
    bool high() const { return *data; }
    void set_small(unsigned value) const { *data = value; }
    uint32_t get() const {
        uint32_t value = 0;
        std::memcpy(&value, data, bytes());
        return value;
    }
    void load(const void* from) const {
        std::memcpy(data, from, bytes());
        if (width % 8) data[width / 8] &= (1 << width % 8) - 1;
    }
    void set(uint32_t value) const { load(&value); }
};

struct Random {
    uint64_t state;
    uint32_t next() {
        state = state * 6364136223846793005u + 1442695040888963407u;
        return state >> 32;
    }
    bool chance(uint64_t odds) { return odds && next() < odds; }
    void scramble(const Port& port) {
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

    Port port(const std::string& name) {
        for (const PortInfo* each = model->ports(); each->name; each++)
            if (name == each->name) return {static_cast<uint8_t*>(each->data), each->width};
        return {};
    }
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
        if (!was_stalled && !stalled) return;
        now.clear();
        for (const Port& port : payload) now.append(reinterpret_cast<char*>(port.data), port.bytes());
        if (was_stalled && (!valid.high() || now != held)) wiring.fault = name + " changed while stalled";
        held.swap(now);
    }
};

struct Video {
    Wiring& wiring;
    Channel in{wiring, "s_axis_video_t", {"data", "user", "last"}};
    Channel out{wiring, "m_axis_video_t", {"data", "user", "last"}};
    const size_t in_words = (in[0].width + 31) / 32 + 1, out_words = (out[0].width + 31) / 32 + 1;
    std::vector<uint32_t> queued, received;
    size_t next = 0;
    uint64_t idled = 0, inside = 0;
    bool offering = false;

    bool all_sent() const { return next == queued.size(); }
    void drive() {
        Random& random = wiring.random;
        out.ready.set_small(!random.chance(wiring.shared->sink_stall));
        if (offering) return;
        const uint32_t flags = all_sent() ? 0 : queued[next + in_words - 1];
        offering = !all_sent() && idled++ >= flags >> kIdleShift && !random.chance(wiring.shared->source_idle);
        in.valid.set_small(offering);
        if (offering) {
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
            next += in_words, idled = 0, offering = false, inside++, shared.beats_in++;
        } else if (offering) {
            shared.input_stalls++;
            shared.stalls_in_frame += !in[1].high();
        }
        out.check(wiring);
        if (!out.fires()) return;
        if (!inside--) wiring.fault = "a beat came out that never went in";
        received.resize(received.size() + out_words);
        std::memcpy(&received[received.size() - out_words], out[0].data, out[0].bytes());
        received.back() = out[1].high() * kUser | out[2].high() * kLast;
        shared.beats_out++, wiring.last_progress = shared.cycle;
    }
    void reset() { offering = out.stalled = false, inside = 0, in.valid.set_small(0); }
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
    uint64_t base = 0, size = 0;
    std::deque<Burst> reads, writes, answers;
    size_t served = 0;  // the burst in `reads` whose beat is on offer
    bool reading = false, answering = false;

    bool holds(uint64_t address, uint64_t count) const { return address >= base && address + count <= base + size; }
    uint32_t response(uint64_t address, uint64_t count) {
        const Shared& shared = *wiring.shared;
        if (!holds(address, count)) return kDecodeError;
        const bool marked = address < shared.error_end && address + count > shared.error_start;
        return marked || wiring.random.chance(shared.memory_error) ? kSlaveError : 0;
    }
    Burst accept(const Channel& channel) {
        Burst burst{wiring.shared->cycle + wiring.shared->latency, channel[0].get(), channel[2].get(),
                    channel[1].get() + 1};
        if (burst.address % width || 1u << channel[3].get() != width || channel[4].get() != 1)
            wiring.fault = channel.name + " asked for a burst that is not aligned, full-width INCR";
        if (burst.address % 4096 + burst.beats * width > 4096) wiring.fault = channel.name + " crossed 4 kB";
        return burst;
    }
    void drive() {
        const Shared& shared = *wiring.shared;
        const bool paused = shared.pause_clocks && shared.cycle % shared.pause_period < shared.pause_clocks;
        auto willing = [&] { return !paused && !wiring.random.chance(shared.memory_stall); };
        ar.ready.set_small(willing()), aw.ready.set_small(willing());
        w.ready.set_small(willing() && !writes.empty());
        if (!reading && !reads.empty() && reads[0].due <= shared.cycle && willing()) offer_read(choose_read());
        if (!answering && !answers.empty() && answers[0].due <= shared.cycle && willing()) offer_answer(answers[0]);
        r.valid.set_small(reading), b.valid.set_small(answering);
        // Without `valid`, an error, an ID or a last beat must mean nothing.
        if (!reading) r[1].set(shared.cycle), r[2].set_small(kSlaveError), r[3].set_small(shared.cycle >> 1 & 1);
        if (!answering) b[0].set(shared.cycle), b[1].set_small(kSlaveError);
    }
    const Burst& choose_read() {
        served = 0;
        if (wiring.random.chance(wiring.shared->memory_reorder)) {
            while (served < reads.size() && reads[served].id == reads[0].id) served++;
            if (served == reads.size() || reads[served].due > wiring.shared->cycle) served = 0;
        }
        return reads[served];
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
    void sample() {
        Shared& shared = *wiring.shared;
        ar.check(wiring), aw.check(wiring), w.check(wiring);
        if (r.fires()) {
            reading = false, shared.bytes_read += width;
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
        wiring.shared->bytes_written += width;
        if (w[2].high() != (++burst.done == burst.beats)) wiring.fault = "wlast is on the wrong beat";
        if (burst.done < burst.beats) return;
        burst.due = wiring.shared->cycle + wiring.shared->latency;
        answers.push_back(std::move(burst)), writes.pop_front();
    }
    void reset() {
        reads.clear(), writes.clear(), answers.clear();
        reading = answering = ar.stalled = aw.stalled = w.stalled = false;
        r.valid.set_small(0), b.valid.set_small(0);
    }
};

struct Bench {
    Wiring wiring;
    Port clock = wiring.port("aclk"), resetn = wiring.port("aresetn");
    Video video{wiring};
    Registers registers{wiring};
    std::unique_ptr<Memory> memory{wiring.port("m_axi_arvalid").data ? new Memory{wiring} : nullptr};
    std::vector<Port> watched;
    std::vector<uint8_t> seen;

    void tick() {
        const bool running = resetn.high(), hosting = running && !wiring.shared->own_register_bus;
        if (running) video.drive();
        if (hosting) registers.drive();
        if (running && memory) memory->drive();
        clock.set_small(0), wiring.model->eval();
        if (running) video.sample();
        if (hosting) registers.sample();
        if (running && memory) memory->sample();
        clock.set_small(1), wiring.model->eval();
        wiring.shared->cycle++;
    }
    bool pins_changed() {
        bool changed = false;
        uint8_t* earlier = seen.data();
        for (const Port& port : watched)
            for (int at = 0; at < port.bytes(); at++, earlier++)
                changed |= *earlier != port.data[at], *earlier = port.data[at];
        return changed;
    }
    bool reached(int goal, uint64_t until) const {
        if (goal == kCycle) return wiring.shared->cycle >= until;
        if (goal == kAccessesDone) return registers.row == registers.end;
        return video.all_sent() && (goal == kSent || !video.inside);
    }
};

}  // namespace

extern "C" {

Bench* bench_new(Shared* shared, uint64_t seed) {
    Bench* bench = new Bench;
    bench->wiring.shared = shared, bench->wiring.random.state = seed;
    return bench;
}
void bench_free(Bench* bench) { delete bench; }
void* bench_port(Bench* bench, const char* name) { return bench->wiring.port(name).data; }
const char* bench_fault(Bench* bench) { return bench->wiring.fault.c_str(); }
void bench_write_coverage(Bench* bench, const char* path) { bench->wiring.model->write_coverage(path); }

void bench_watch(Bench* bench, const char* name) {
    const Port port = bench->watched.emplace_back(bench->wiring.port(name));
    bench->seen.insert(bench->seen.end(), port.data, port.data + port.bytes());
}
void bench_unwatch_all(Bench* bench) { bench->watched.clear(), bench->seen.clear(); }
void bench_memory(Bench* bench, uint8_t* contents, uint64_t base, uint64_t size) {
    bench->memory->contents = contents, bench->memory->base = base, bench->memory->size = size;
}
void bench_send(Bench* bench, const uint32_t* words, uint64_t count) {
    Video& video = bench->video;
    video.queued.erase(video.queued.begin(), video.queued.begin() + video.next), video.next = 0;
    video.queued.insert(video.queued.end(), words, words + count);
}
uint64_t bench_received(Bench* bench, uint32_t* words) {
    std::vector<uint32_t>& received = bench->video.received;
    const uint64_t count = received.size();
    if (words) std::copy(received.begin(), received.end(), words), received.clear();
    return count;
}
void bench_access(Bench* bench, uint32_t* rows, uint64_t count) {
    bench->registers.row = rows, bench->registers.end = rows + 4 * count;
}
void bench_set_reset(Bench* bench, int active) {
    bench->resetn.set_small(!active);
    bench->video.reset(), bench->registers.reset();
    if (bench->memory) bench->memory->reset();
}

// Clocks until `goal` is reached, a watched pin changes, or cycle `wake` comes.
int bench_run(Bench* bench, int goal, uint64_t until, uint64_t wake) {
    Wiring& wiring = bench->wiring;
    while (!bench->reached(goal, until)) {
        bench->tick();
        if (goal == kCycle) wiring.last_progress = wiring.shared->cycle;
        if (wiring.shared->cycle - wiring.last_progress > wiring.shared->hang_clocks)
            wiring.fault = "the core hangs";
        if (!wiring.fault.empty()) return kFault;
        if (bench->pins_changed() || wiring.shared->cycle >= wake) return kPins;
    }
    return kReached;
}
}
