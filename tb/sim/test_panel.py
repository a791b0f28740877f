import numpy as np
import pytest

from unmura.sim.panel import Panel, PixelModel, spread
from unmura.spec.errors import InputError
from unmura.spec.video import Video

VIDEO = Video(width=320, height=180)


def test_the_default_statistics(seed):
    panel = Panel(VIDEO, seed=seed)
    for values, mean, sigma in (
        (np.log(panel.k), 0, 0.08),
        (panel.threshold, 24, 5),
        (panel.gamma, 2.2, 0.01),
    ):
        assert values.mean(dtype=np.float64) == pytest.approx(mean, abs=0.1 * sigma)
        assert values.std(dtype=np.float64) == pytest.approx(sigma, rel=0.05)
    assert 0 < panel.dead.sum() + panel.stuck.sum() < 60
    lit = ~panel.dead
    assert (panel.read(500)[lit] / panel.light(500)[lit]).std() == pytest.approx(0.004, rel=0.02)


def test_light_follows_the_formula_for_any_drive(seed):
    panel = Panel(VIDEO, PixelModel(dead_share=0.1, stuck_share=0.1), seed=seed)
    light = panel.light(np.array([0.0, 300.5])[:, None, None, None])
    expected = panel.k * ((300.5 - panel.threshold) / 1023) ** panel.gamma
    np.testing.assert_allclose(light[1][panel.healthy], expected[panel.healthy], rtol=1e-5)
    assert not light[:, panel.dead].any()
    np.testing.assert_array_equal(light[0][panel.stuck], panel.k[panel.stuck])


def test_the_seed_decides_and_the_drives_width_does_not(seed):
    wide = Video(width=320, height=180, output_bits=12)
    np.testing.assert_array_equal(Panel(VIDEO, seed=seed).read(99), Panel(VIDEO, seed=seed).read(99))
    assert not np.array_equal(Panel(VIDEO, seed=seed).k, Panel(VIDEO, seed=seed + 1).k)
    np.testing.assert_allclose(
        Panel(wide, seed=seed).light(4095 / 3), Panel(VIDEO, seed=seed).light(341), rtol=1e-4
    )


def test_streaks_run_down_columns_and_blotches_are_smooth(seed):
    streaks = Panel(VIDEO, PixelModel(streak_share=1, blotch_share=0), seed=seed).k
    blotches = Panel(VIDEO, PixelModel(streak_share=0, blotch_share=1), seed=seed).k
    assert (streaks == streaks[0]).all() and streaks.std() > 0.05
    assert np.diff(blotches, axis=1).std() < 0.1 * blotches.std()


def test_curved_pixels_bend_and_still_rise(seed):
    video = Video(width=16, height=16)
    straight, curved = (Panel(video, PixelModel(curvature_sigma=each), seed=seed) for each in (0, 0.5))
    assert np.abs(curved.light(400) - straight.light(400)).max() > 0.03
    assert (np.diff(curved.light(np.arange(1024)[:, None, None, None]), axis=0) >= 0).all()


def test_spread_is_that_of_the_worst_colour():
    light = np.array([[[1, 9.0], [1, 11.0], [50, 0]]])
    assert spread(light, np.array([[[True, True], [True, True], [False, False]]])) == pytest.approx(10)


def test_impossible_shares_are_refused():
    with pytest.raises(InputError, match="streak_share"):
        PixelModel(streak_share=0.8, blotch_share=0.3)
