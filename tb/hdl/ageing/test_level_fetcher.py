from tb.hdl.bus.models import ReadServer
from tb.hdl.kit import bench, bench_rng, clocked, packed, read, start
from tb.hdl.stages import frame_slots, slot
from tb.stimulus import make_config
from unmura.hdl.ageing.level_fetcher import LevelFetcher
from unmura.hdl.ageing.scheduler import row_place
from unmura.spec.ageing.config import AgeingLayout

REFERENCE = "the levels in memory, as the frame before left them"
#: A row is one burst, and a beat half a word.
LAYOUT = AgeingLayout.of(
    make_config(8, 5, "mono", ageing={"block": [1, 1], "memory": "external"}, memory={"bus_bits": 32})
)
BURST, SLOTS = 4, frame_slots(LAYOUT.video)


def _place(frame, row):
    return packed(row_place(LAYOUT), frame=frame % 4, word=row * LAYOUT.words_per_row)


async def _started(dut, levels):
    await start(dut)
    server = ReadServer(dut, "port", lambda at: levels[at // 2] | levels[at // 2 + 1] << 16, bench_rng(), 0.2)
    await clocked(dut, enable=1)
    await clocked(dut, slot=slot(apply=1))
    await _wait(dut, slot=0)
    return server


async def _wait(dut, **inputs):
    for _ in range(80):
        await clocked(dut, **inputs)


async def _beat(dut, flags):
    await clocked(dut, supply_take=1, supply_frame_end=bool(flags & slot(frame_end=1)))
    await clocked(dut, supply_take=0, slot=flags)
    for _ in range(LevelFetcher.latency - 1):
        assert not read(dut, "good")
        await clocked(dut, slot=0)
    return read(dut, "cells") if read(dut, "good") else None


@bench
async def a_row_is_fetched_for_the_next_frame_only_when_it_has_been_counted(dut):
    rng = bench_rng()
    levels = rng.integers(1 << 13, size=len(SLOTS)).tolist()
    server = await _started(dut, levels)
    for frame in range(5):
        shown, row = list(levels), int(rng.integers(LAYOUT.rows))
        await clocked(dut, settled=_place(frame, row), sample_busy=1)
        await _wait(dut)
        assert [await _beat(dut, flags) for flags in SLOTS] == shown
        assert len(server.bursts) == (frame + 1) * LAYOUT.rows + row
        levels[8 * row : 8 * row + 8] = rng.integers(1 << 13, size=8).tolist()
        await clocked(dut, settled=_place(frame + 1, 0), sample_busy=0)


@bench
async def nothing_is_fetched_while_a_sample_is_frames_behind_the_video(dut):
    server = await _started(dut, list(range(len(SLOTS))))
    await clocked(dut, settled=_place(0, 2), sample_busy=1)
    await _wait(dut)
    served = [await _beat(dut, flags) is not None for flags in 6 * SLOTS]
    assert served == [True] * (len(SLOTS) + 16) + [False] * (5 * len(SLOTS) - 16)
    assert len(server.bursts) == LAYOUT.rows + 2
    await _wait(dut, settled=_place(6, 0), sample_busy=0)
    assert [await _beat(dut, flags) for flags in SLOTS] == list(range(len(SLOTS)))


def test_level_fetcher(run_bench):
    run_bench(LevelFetcher(LAYOUT, BURST, prefetch_clocks=64))
