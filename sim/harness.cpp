// Drives a Verilated core through its ports: video source and sink, AXI4-Lite manager and AXI4 memory.
// It checks the handshake rules of every channel that the core drives. harness.py is its only caller.
// A bus that has a clock of its own runs on it, but `cycle` always counts periods of aclk.
#include "harness_memory.h"
#include "harness_streams.h"

namespace {

enum Goal { kCycle, kAccessesDone, kSent, kDrained };
enum Domain { kCore, kRegisters, kMemory, kDomains };
enum Outcome { kReached, kPins, kFault };

struct Bench {
    Wiring wiring;
    // A bus without a clock and a reset of its own has none here.
    Port clocks[kDomains] = {wiring.port("aclk"), wiring.port("s_axil_aclk"), wiring.port("m_axi_aclk")};
    Port resets[kDomains] = {wiring.port("aresetn"), wiring.port("s_axil_aresetn"), wiring.port("m_axi_aresetn")};
    uint64_t phases[kDomains] = {};
    bool in_reset[kDomains] = {};
    std::unique_ptr<Controller> controller;
    Video video{wiring};
    Registers registers{wiring};
    std::unique_ptr<Memory> memory{wiring.port("m_axi_arvalid").data ? new Memory{wiring} : nullptr};
    std::vector<Port> watched;
    std::vector<uint8_t> seen;

    // One rising edge of a clock, with the buses that run on it.
    void edge(Domain domain) {
        auto clocked = [&](Domain bus) { return domain == (clocks[bus].data ? bus : kCore); };
        const bool streaming = domain == kCore && !in_reset[kCore];
        const bool hosting = clocked(kRegisters) && !in_reset[kRegisters] && !wiring.shared->own_register_bus;
        const bool controlled = clocked(kMemory) && controller;
        const bool serving = clocked(kMemory) && memory && !in_reset[kMemory];
        if (streaming) video.drive();
        if (hosting) registers.drive();
        if (controlled) controller->drive(in_reset[kMemory]);
        else if (serving) memory->drive();
        clocks[domain].set_small(0), wiring.model->eval();
        if (streaming) video.sample();
        if (hosting) registers.sample();
        if (serving) controlled ? memory->observe() : memory->sample();
        if (serving && domain == kCore && in_reset[kCore]) memory->excuse();
        if (controlled) controller->sample();
        clocks[domain].set_small(1), wiring.model->eval();
    }
    void tick() {
        Shared& shared = *wiring.shared;
        const uint64_t rates[kDomains] = {shared.core_rate, shared.register_rate, shared.memory_rate};
        for (Domain domain : {kRegisters, kMemory, kCore})
            if (clocks[domain].data)
                for (phases[domain] += rates[domain]; phases[domain] >> 32; phases[domain] -= 1ull << 32) edge(domain);
        shared.cycle++;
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
    video.queued.erase(video.queued.begin(), video.queued.begin() + video.next);
    video.arrived -= video.next, video.next = 0;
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
void bench_set_reset(Bench* bench, int domain, int active) {
    if (bench->resets[domain].data) bench->resets[domain].set_small(!active);
    bench->in_reset[domain] = active;
    if (domain == kCore) bench->video.reset();
    if (domain == kRegisters) bench->registers.reset();
    if (domain == kMemory && bench->memory) bench->memory->reset();
}
Model* bench_new_model() { return make_model(); }
void bench_free_model(Model* model) { delete model; }
void* bench_model_port(Model* model, const char* name) { return find_port(*model, name).data; }
void bench_use_controller(Bench* bench, Model* model) { bench->controller.reset(new Controller(*model, *bench->memory)); }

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
