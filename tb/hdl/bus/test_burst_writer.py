import pytest

from tb.hdl.bus.models import WriteServer, aligned_bursts
from tb.hdl.kit import arguments, bench, bench_rng, clocked, latency_of, pulse, read, start, until
from unmura.hdl.bus.burst_writer import BurstWriter, Region
from unmura.hdl.bus.memory_master import MOST_WRITES

REFERENCE = aligned_bursts
BURST = 4
FORMS = {
    "registered": ((Region(100, 4, 8), Region(100, 1, 4)), False),
    "direct": ((Region(100, 2, 8, lanes=2), Region(100, 1, 4, lanes=4)), True),
}


async def _open(dut, runs):
    inputs = {}
    for number, (first, last) in enumerate(runs):
        given = {"open": 1, "first": first, "last": last, "page": number}
        inputs |= {f"region_{number}_run_{name}": value for name, value in given.items()}
    await clocked(dut, **inputs)
    await clocked(dut, region_0_run_open=0, region_1_run_open=0)


async def _push_all_but_the_last_lane(dut):
    for _ in range(arguments()["regions"][0].lanes - 1):
        await pulse(dut, "region_0_push")


@bench
async def writes_two_regions_in_whole_bursts(dut):
    await start(dut)
    rng, memory, expected, pushed = bench_rng(), bytearray(8192), bytearray(8192), [0, 0]
    server, regions = WriteServer(dut, memory, rng), arguments()["regions"]
    for _ in range(8):
        runs = [(first, first + int(rng.integers(25))) for first in rng.integers(70, size=2).tolist()]
        waiting = [
            list(range(4 * first, 4 * last + 4, 4 // region.lanes))
            for (first, last), region in zip(runs, regions, strict=True)
        ]
        server.bursts = []
        await _open(dut, runs)
        while read(dut, "busy"):
            inputs = {}
            for n, region in enumerate(regions):
                queued = pushed[n] // region.lanes - read(dut, f"region_{n}_sent")
                has_room = queued % (4 * region.depth) < region.depth
                inputs[f"region_{n}_push"] = push = bool(waiting[n]) and has_room and rng.random() < 0.6
                if push:
                    at, data, enable = (
                        4096 * n + waiting[n].pop(0),
                        rng.bytes(4 // region.lanes),
                        int(rng.integers(16)),
                    )
                    inputs |= {
                        f"region_{n}_data": int.from_bytes(data, "little"),
                        f"region_{n}_enable": enable,
                    }
                    for byte in range(len(data)):
                        if enable >> byte // region.part_bytes & 1:
                            expected[at + byte] = data[byte]
                    pushed[n] += 1
            await clocked(dut, **inputs)
        assert memory == expected and not server.unanswered
        assert sorted(server.bursts) == [
            (4096 * n + 4 * word, words)
            for n, run in enumerate(runs)
            for word, words in aligned_bursts(*run, BURST)
        ]


@bench
async def a_burst_follows_its_last_word_unless_it_is_held(dut):
    await start(dut)
    server = WriteServer(dut, bytearray(8192), bench_rng(), pauses=0)
    await _open(dut, [(3, 4)])
    await _push_all_but_the_last_lane(dut)
    assert await latency_of(dut, "region_0_push", "write_burst_valid") == 6
    assert await until(dut, "write_beat_valid") == (0 if arguments()["direct"] else 2)
    await _push_all_but_the_last_lane(dut)
    await pulse(dut, "region_0_push", write_hold=1)
    for _ in range(30):
        await clocked(dut)
    assert len(server.bursts) == 1
    await clocked(dut, write_hold=0)
    assert await until(dut, "write_burst_valid") == 2


@bench
async def it_waits_when_too_many_bursts_are_unanswered(dut):
    await start(dut)
    server, pushed = WriteServer(dut, bytearray(8192), bench_rng(), pauses=0), 0
    server.stopped = True
    await _open(dut, [(0, 99)])
    lanes = arguments()["regions"][0].lanes
    for _ in range(300):
        push = (pushed // lanes - read(dut, "region_0_sent")) % 32 < 8
        pushed += push
        await clocked(dut, region_0_push=push)
    assert len(server.bursts) == MOST_WRITES and read(dut, "busy")


@pytest.mark.parametrize("form", FORMS)
def test_burst_writer(run_bench, form):
    regions, direct = FORMS[form]
    run_bench(BurstWriter(32, BURST, regions, direct=direct), regions=regions, direct=direct)
