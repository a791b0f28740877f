from pathlib import Path

import numpy as np
import pytest

from tb.host.photo.shoot import panel_of
from unmura.host.photo.locate import locate
from unmura.host.photo.patterns import DotGrid, patterns
from unmura.sim.camera import Camera, CameraModel
from unmura.spec.errors import InputError


def photographs(config, panel, model):
    camera = Camera(config.video, model)
    shown = patterns(config)
    dots, mark, dark = (
        camera.photograph(panel.light(shown[name]), 0.3).astype(np.float32)
        for name in ("locate_dots_grey", "locate_orientation", "dark")
    )
    return camera, dots - dark, mark


def worst_centre(config, camera, dots, mark):
    """In panel pixels."""
    video = config.video
    warp = locate(video, dots, mark, Path("dots"), Path("mark"))
    centres = warp.on_grid(np.arange(video.width), np.arange(video.height))
    return np.hypot(*(centres - camera.centres())).max() / camera.model.magnification


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("degrees", [2, 45, 90, 180, 268])
def test_a_square_panel_is_located_whichever_way_up(degrees, mirrored):
    config, panel = panel_of(33, 33)
    model = CameraModel(rotation_degrees=degrees, mirrored=mirrored)
    assert worst_centre(config, *photographs(config, panel, model)) < 0.05


def test_every_centre_is_within_a_tenth_of_a_pixel_for_random_cameras(rng):
    for _ in range(12):
        config, panel = panel_of(
            int(rng.integers(32, 90)), int(rng.integers(24, 60)), dead_share=0.003, stuck_share=0.002
        )
        magnification = rng.uniform(3, 10)
        model = CameraModel(
            magnification=magnification,
            rotation_degrees=90 * rng.integers(4) + rng.uniform(-10, 10),
            perspective=tuple(rng.uniform(-0.06, 0.06, 2)),
            distortion=rng.uniform(-0.04, 0.05),
            vignetting=rng.uniform(0, 0.4),
            blur=rng.uniform(0.5, 0.3 * magnification),
            fill=rng.uniform(0.6, 1),
            margin=int(rng.integers(3, 80)),
            bits=int(rng.choice([0, 8, 16])),
        )
        assert worst_centre(config, *photographs(config, panel, model)) < 0.1, (config.video, model)


def test_dead_lines_and_stray_lights_do_not_confuse_it():
    config, panel = panel_of(120, 72)
    grid = DotGrid.of(config.video)
    panel.dead[:, grid.columns[7]] = panel.dead[grid.rows[4]] = panel.dead[grid.rows[0], grid.columns[0]] = (
        True
    )
    camera, dots, mark = photographs(config, panel, CameraModel(margin=60))
    dots[10:14, 300:304] = dots[200:203, 30:33] = dots[5, 5] = 60000
    assert worst_centre(config, camera, dots, mark) < 0.05


@pytest.mark.parametrize("kept", [np.s_[:, 22:], np.s_[:-25], np.s_[:, :200], np.s_[60:-60, 60:-60]])
def test_a_cut_off_panel_is_refused(kept):
    config, panel = panel_of(64, 48)
    camera, dots, mark = photographs(config, panel, CameraModel())
    with pytest.raises(InputError, match="dots: the panel is cut off"):
        worst_centre(config, camera, dots[kept], mark[kept])


def test_the_wrong_pictures_are_refused(rng):
    config, panel = panel_of(64, 48)
    camera, dots, mark = photographs(config, panel, CameraModel())
    for wrong in (dots * 0, rng.normal(0, 9, dots.shape).astype(np.float32), mark - np.median(mark)):
        with pytest.raises(InputError, match=r"^dots: "):
            worst_centre(config, camera, wrong, mark)
    with pytest.raises(InputError, match="mark: does not show the orientation mark"):
        worst_centre(config, camera, dots, dots)
    with pytest.raises(InputError, match="another size"):
        worst_centre(panel_of(48, 48)[0], camera, dots, mark)
