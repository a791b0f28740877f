import numpy as np

from tb.hdl.kit import bench, bench_rng, check_pipeline, clocked, pulse, random_words, start
from tb.hdl.stages import frame_slots, joined, slot
from tb.stimulus import make_config
from unmura.hdl.ageing.level_ram import LevelRam
from unmura.spec.ageing.config import AgeingLayout
from unmura.spec.ageing.formats import LEVEL_BITS

REFERENCE = "An array of levels, indexed by each beat's position"
# Three rows of six cells, two to a beat.
LAYOUT = AgeingLayout.of(make_config(12, 5, "rgb", lanes=4, ageing={}))


@bench
async def each_beat_gets_its_cells_levels(dut):
    await start(dut)
    rng, levels = bench_rng(), np.zeros((3, 6, 3), int)
    for rows in (rng.permutation(3), [1]):
        for row in rows:
            levels[row] = random_words(rng, LEVEL_BITS, (6, 3))
            await pulse(dut, "open", word=row * LAYOUT.words_per_row)
            for level in levels[row].flat:
                await pulse(dut, "put", level=level)
                await clocked(dut)
        beats = [joined(levels[y // 2, x : x + 2], LEVEL_BITS) for y in range(5) for x in (0, 2, 4)]
        frame = list(zip(frame_slots(LAYOUT.video), beats, strict=True))
        clocks = []
        for each in (*frame, *frame[: rng.integers(1, 14)], (slot(abandon=1), None), *frame):
            clocks += [each, *[(0, None)] * rng.choice([0, 0, 2])]
        slots, wanted = zip(*clocks, (0, None), strict=True)
        await check_pipeline(dut, LevelRam.latency, {"slot": slots}, {"levels": wanted})


def test_level_ram(run_bench):
    run_bench(LevelRam(LAYOUT))
