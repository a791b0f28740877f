import numpy as np
import pytest
from scipy.ndimage import center_of_mass

from unmura.sim.camera import Camera, CameraModel
from unmura.spec.video import Video

VIDEO = Video(24, 16)
CLEAN = {"bits": 0, "dark_level": 0, "read_noise": 0, "full_well": 1e18}


@pytest.mark.parametrize("mirrored", [False, True])
def test_a_subpixel_appears_where_the_camera_says_it_is(mirrored):
    camera = Camera(VIDEO, CameraModel(rotation_degrees=100, mirrored=mirrored, **CLEAN))
    light = np.zeros(VIDEO.shape)
    light[2, 21, 2] = 1
    assert center_of_mass(camera.photograph(light))[::-1] == pytest.approx(
        camera.centres(2)[:, 2, 21], abs=0.02
    )


def test_blur_and_gaps_lose_no_light():
    camera = Camera(VIDEO, CameraModel(perspective=(0, 0), distortion=0, fill=0.6, margin=30, **CLEAN))
    for defocus in (0, 5):
        total = camera.photograph(np.ones(VIDEO.shape), 0.1, defocus=defocus).sum()
        assert total == pytest.approx(0.1 * 25 * np.prod(VIDEO.shape), rel=0.002)


def test_vignetting_dark_level_noise_and_clipping():
    flat = Camera(VIDEO, CameraModel(vignetting=0.3, margin=0, **CLEAN)).photograph(None, 1)
    assert (flat.max(), flat[0, 0]) == pytest.approx((1, 0.7), abs=0.05)
    camera = Camera(VIDEO, CameraModel(bits=12, dark_level=0.1, read_noise=0.01))
    dark = camera.photograph(np.zeros(VIDEO.shape))
    assert (dark.mean(), dark.std()) == pytest.approx((409.5, 41), rel=0.03)
    assert camera.photograph(None, 2).min() == 4095


def test_a_colour_cameras_filters_leak_and_the_seed_fixes_the_noise():
    red = np.broadcast_to([1.0, 0, 0], VIDEO.shape)
    totals = Camera(VIDEO, CameraModel(colour=True, **CLEAN)).photograph(red).sum(axis=(0, 1), dtype=float)
    assert totals / totals[0] == pytest.approx([1, 0.05, 0.05], rel=1e-3)
    first, again, other = (Camera(VIDEO, seed=seed).photograph(red) for seed in (1, 1, 2))
    assert np.array_equal(first, again) and not np.array_equal(first, other)
