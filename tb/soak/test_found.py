"""Faults that the soak has found, each brought about on purpose."""

import numpy as np

from tb.hdl.ageing.cases import NARROW_BUS, Pair, random_frames, steep_calibration
from unmura.sim.beats import to_beats


def test_levels_are_fresh_after_a_frame_that_began_without_them(rng):
    pair, video = Pair(NARROW_BUS, steep_calibration(NARROW_BUS)), NARROW_BUS.video
    core, beats = pair.core, to_beats(video, random_frames(rng, NARROW_BUS, 1), video.input_bits)
    for gap in range(16):
        pair.driver.wait_until_idle()
        core.write("control", never_stall=1)
        core.send(beats[:1])
        core.send(to_beats(video, random_frames(rng, NARROW_BUS, 1), video.input_bits, frame_blanking=gap))
        core.drain()
        core.write("control", never_stall=0)
        pair.model.restore(pair.driver.snapshot())
        frames = random_frames(rng, NARROW_BUS, 3)
        assert np.array_equal(core.process(frames), pair.golden.process(frames)), f"after a gap of {gap}"
