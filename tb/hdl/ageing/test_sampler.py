import numpy as np

from tb.hdl.kit import bench, bench_rng, check_pipeline, clocked, read, start
from tb.hdl.stages import frame_slots, joined, slot
from tb.stimulus import make_config
from unmura.hdl.ageing.sampler import LineSampler
from unmura.hdl.ageing.scheduler import BEAT_NUMBER_BITS
from unmura.spec.ageing.config import AgeingLayout

REFERENCE = "The chosen line of each frame"
# A row of three lines, and one of two. Five beats a line.
LAYOUT = AgeingLayout.of(make_config(10, 5, "rgb", 6, 6, lanes=2, ageing={"block": [2, 3]}))
BEATS = LAYOUT.video.beats_per_line


@bench
async def keeps_the_claimed_line_unless_its_row_is_malformed(dut):
    await start(dut)
    rng, placed = bench_rng(), 0
    for turn in range(20):
        frame, slots = rng.integers(0, 64, LAYOUT.video.shape), frame_slots(LAYOUT.video)
        row, fault = turn % 2, (None, None, None, "early tlast", "abandon")[turn % 5]
        line, first, last = rng.integers(3 - row), 3 * BEATS * row, (3 + 2 * row) * BEATS - 1
        if fault:
            last = first + rng.integers(1, BEATS - 1)
            slots[last:] = [slots[last] | slot(last=1)] * (fault != "abandon") + [slot(abandon=1)]
        rows = []
        for number, (flags, codes) in enumerate(zip(slots, frame.reshape(-1, 6), strict=False)):
            rows += [{"slot": 0, "tapped": -1}] * rng.choice([0, 0, 1])
            rows.append({"slot": flags, "tapped": joined(codes, 6)})
            if number == first:
                claim_at = len(rows)
            if number == last:
                ends_at = len(rows) - 1
        await clocked(dut, first_beat=(placed + first) % (1 << BEAT_NUMBER_BITS), line=line)
        placed += sum(bool(each & slot(placed=1)) for each in slots)
        seen = []
        for clock, inputs in enumerate(rows + [{"slot": 0}] * 6):
            await clocked(dut, claimed=clock == claim_at, **inputs)
            seen.append(read(dut, "captured", "dropped"))
        assert np.argwhere(seen).tolist() == [[ends_at + LineSampler.latency, bool(fault)]]
        if not fault:
            order = rng.permutation(LAYOUT.video.width)
            wanted = [joined(pixel, 6) for pixel in frame[3 * row + line, order]]
            await check_pipeline(dut, LineSampler.latency, {"x": order}, {"levels": wanted})


def test_sampler(run_bench):
    run_bench(LineSampler(LAYOUT))
