import numpy as np
import pytest

from unmura.host.levels import find_colour_levels, find_levels
from unmura.spec.errors import InputError
from unmura.spec.video import Video


def light(code, low, high, gamma=1.0):
    return 2 + 100 * np.clip((code - low) / (high - low), 0, 1) ** gamma


@pytest.mark.parametrize(("low", "high"), [(0, 1023), (24, 800), (1, 1022), (500, 501)])
@pytest.mark.parametrize("gamma", [1, 2.2])
def test_without_noise_both_ends_are_exact(low, high, gamma):
    found = find_levels(lambda code: light(code, low, high, gamma), 1023)
    assert (found.low, found.high, found.minimum, found.maximum) == (low, high, 2, 102)


def test_noise_moves_the_ends_by_no_more_than_it_hides(rng):
    for _ in range(20):
        found = find_levels(lambda code: light(code, 40, 200) + rng.normal(0, 0.4), 255)
        assert 40 <= found.low <= 42 and 198 <= found.high <= 200


def test_glitches_and_a_coarse_meter_do_not_mislead_it(rng):
    readings = iter(range(10**6))

    def meter(code):
        return 0 if next(readings) % 23 == 5 else round(light(code, 40, 200) + rng.normal(0, 0.5))

    found = find_levels(meter, 255)
    assert 40 <= found.low <= 43 and 197 <= found.high <= 200


def test_each_colour_has_its_own_range():
    ends = {"r": (10, 900), "g": (30, 700), "b": (0, 1023)}
    found = find_colour_levels(Video(8, 8), lambda colour, code: light(code, *ends[colour]))
    assert {colour: (each.low, each.high) for colour, each in found.items()} == ends


def test_a_meter_that_sees_nothing_is_reported(rng):
    with pytest.raises(InputError, match="no brighter"):
        find_levels(lambda code: rng.normal(5, 1), 255)
    with pytest.raises(InputError, match="nan at drive code 255"):
        find_levels(lambda code: np.nan if code > 200 else code, 255)
