import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from tb.host.demura.rig import Corrected, configure, correct, flawless
from tb.host.demura.test_storage import steps_down
from unmura.host.demura.fit import DemuraFit
from unmura.host.demura.trim import trim_to_map, trim_to_meter
from unmura.spec.errors import InputError


def with_calibration(corrected, calibration):
    return Corrected(
        corrected.config, corrected.panel, DemuraFit(**vars(corrected.fit) | {"calibration": calibration})
    )


@pytest.mark.parametrize("space", ["drive", "light"])
def test_a_meter_brings_each_colour_back_to_the_curve(seed, space):
    config = configure(48, 32, "rgb", space=space)
    corrected = correct(config, flawless(config, seed), peak=0.6)
    corrected.panel.k *= np.array([0.9, 1.05, 1.2], np.float32)
    reading = corrected.light(128).mean((0, 1))
    trimmed = with_calibration(corrected, trim_to_meter(config, corrected.fit.calibration, reading, 128))
    assert corrected.curve_error() > 15
    assert trimmed.curve_error() < 0.7


def test_one_reading_in_another_unit_sets_the_brightness(seed):
    config = configure(48, 32, "rgb")
    corrected = correct(config, flawless(config, seed))
    for _ in range(2):
        nits = 100 * corrected.light(192).mean((0, 1)).sum()
        corrected = with_calibration(
            corrected, trim_to_meter(config, corrected.fit.calibration, nits, 192, peak=150)
        )
        assert 100 * corrected.light(255).mean((0, 1)).sum() == pytest.approx(150, rel=0.005)


@pytest.mark.parametrize("demura", [{}, {"segments": 4}, {"group": (2, 2)}], ids=str)
def test_a_defocused_photograph_takes_out_vignetting(seed, demura):
    config = configure(**demura)
    panel = flawless(config, seed, **({"streak_share": 0, "blotch_share": 1} if "group" in demura else {}))
    corrected = correct(config, panel, peak=0.6)
    even = corrected.spread()
    y, x = np.mgrid[-1:1:64j, -1:1:96j]
    panel.k *= (1.06 - 0.1 * (x * x + y * y))[..., None].astype(np.float32)
    photograph = 1e4 * gaussian_filter(corrected.light(128), (1, 1, 0))
    photograph[10, 10], photograph[20, 20] = np.nan, 0
    trimmed = with_calibration(corrected, trim_to_map(config, corrected.fit.calibration, photograph))
    assert corrected.spread() > 4
    assert trimmed.spread() < even + 0.4
    assert trimmed.light(128).mean() == pytest.approx(corrected.light(128).mean(), rel=0.005)
    assert steps_down(config, trimmed.fit.calibration) == 0


def test_implausible_measurements_are_refused(seed):
    config = configure(16, 8)
    calibration = correct(config, flawless(config, seed)).fit.calibration
    with pytest.raises(InputError, match="give --peak"):
        trim_to_meter(config, calibration, 120, 128)
    with pytest.raises(InputError, match="cannot be made"):
        trim_to_meter(config, calibration, 0.3, 255)
    with pytest.raises(InputError, match="no even light"):
        trim_to_map(config, calibration, np.zeros(config.video.shape, np.float32))
