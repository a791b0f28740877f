import numpy as np

from tb.hdl.beats import frames_of, run_beats
from tb.hdl.kit import Part, SideBySide, bench, bench_rng, clocked, start
from tb.hdl.stages import frame_slots, slot
from unmura.golden.dither import thresholds
from unmura.hdl.dither.thresholds import ThresholdGenerator
from unmura.spec.video import Video

REFERENCE = thresholds
#: A picture, the thresholds' bits, and how many frames to run. The first two are larger than the tile.
CASES = {
    "wide": (Video(21, 2, "rgbw", pixels_per_clock=2), 8, 3),
    "both": (Video(19, 18, "rgb", pixels_per_clock=4), 4, 1),
    "small": (Video(3, 2, "rgb"), 3, 11),
    "least": (Video(2, 2, "rgb"), 1, 3),
}
IDLE = tuple(f"{name}_thresholds" for name in CASES)


async def _frames(dut, name, slots):
    """The thresholds of the placed beats, with empty slots put in at random."""
    video, bits, _ = CASES[name]
    rng = bench_rng()
    slots = [each for beat in slots for each in [beat] + [0] * (rng.random() < 0.2)]
    got = await run_beats(Part(dut, name), slots, {}, {"thresholds": ThresholdGenerator.latency})
    return frames_of(video, [beat for beat, each in zip(got["thresholds"], slots, strict=True) if each], bits)


@bench
async def follows_the_tile_and_counts_frames(dut):
    await start(dut)
    for name, (video, bits, count) in CASES.items():
        await clocked(Part(dut, name), temporal=1)
        got = await _frames(dut, name, frame_slots(video) * count)
        np.testing.assert_array_equal(got, thresholds(bits, video.shape, np.arange(count)), name)


@bench
async def only_complete_frames_count_and_only_while_temporal(dut):
    await start(dut)
    part, (video, bits, _) = Part(dut, "small"), CASES["small"]
    frame = frame_slots(video)
    for temporal, phases in ((1, [0, 1]), (1, [2, 3]), (0, [0, 0]), (1, [0, 1])):
        for each in (*frame[:4], slot(abandon=1), slot(valid=1, last=1), 0):
            await clocked(part, slot=each, temporal=temporal)
        np.testing.assert_array_equal(
            await _frames(dut, "small", frame * 2), thresholds(bits, video.shape, phases)
        )


def test_thresholds(run_bench):
    run_bench(
        SideBySide(**{name: ThresholdGenerator(video, bits) for name, (video, bits, _) in CASES.items()})
    )
