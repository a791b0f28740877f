"""Pixels a clock and picture sizes, through the compiled harness."""

import numpy as np
import pytest

from tb.stimulus import make_config, random_demura, random_frames
from unmura.host.engines import compare, run
from unmura.spec.calibration import Calibration


def test_two_and_four_pixels_a_clock_give_what_one_gives(rng):
    configs = [make_config(37, 6, "mono", lanes=lanes, demura={"group": [3, 2]}) for lanes in (1, 2, 4)]
    calibration = Calibration(demura=random_demura(configs[0], rng))
    frames = random_frames(configs[0].video, rng, 3)
    one, two, four = (run(config, calibration, frames, "verilator") for config in configs)
    np.testing.assert_array_equal(two, one)
    np.testing.assert_array_equal(four, one)


@pytest.mark.parametrize(("width", "height"), [(8192, 3), (3, 8192)])
def test_the_longest_sides_work(rng, width, height):
    config = make_config(width, height, "mono", demura={"memory": "external", "group": [1, 2]})
    result = compare(
        config, Calibration(demura=random_demura(config, rng)), random_frames(config.video, rng, 2)
    )
    assert (result.mismatches, result.compared) == (0, 2 * width * height)
