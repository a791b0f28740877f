"""Field widths, the exception table and segments."""

import numpy as np
import pytest

from tb.host.demura.rig import capture, configure, correct, flawless
from unmura.golden.arithmetic import times_gain
from unmura.golden.demura import coefficients
from unmura.host.demura.exceptions import ANY_PAGE, share_entries
from unmura.sim.panel import Panel, PixelModel

CURVED_LEVELS = (96, 160, 256, 384, 512, 640, 768, 896, 1023)


def with_wild_pixels(panel, rng, count):
    """Whole pixels, so that their subpixels must agree on a page."""
    wild = np.zeros(panel.k.shape[:2], bool)
    wild.flat[rng.choice(wild.size, count, replace=False)] = True
    factors = rng.uniform(1.8, 3, (count, panel.k.shape[2]))
    panel.k[wild] *= factors ** rng.choice([-0.8, 1], factors.shape)
    return np.broadcast_to(wild[..., None], panel.k.shape)


def steps_down(config, calibration):
    """At any working value, and so at any brightness."""
    gain, offset = coefficients(config.demura_layout, calibration)
    ends = times_gain(calibration.bounds - 1, gain[..., :-1]) + offset[..., :-1]
    return int((times_gain(calibration.bounds, gain[..., 1:]) + offset[..., 1:] < ends).sum())


def test_wider_fields_leave_less(seed):
    spreads = []
    for offset_bits, gain_bits in ((0, 1), (1, 3), (3, 4), (4, 6), (16, 16)):
        config = configure(offset_bits=offset_bits, gain_bits=gain_bits)
        spreads.append(correct(config, flawless(config, seed)).spread((32, 64, 192)))
    assert spreads == sorted(spreads, reverse=True)
    assert spreads[-1] < 0.8


def test_the_gain_takes_up_the_offsets_rounding(seed):
    config = configure(offset_bits=2, gain_bits=12, exceptions=False)
    panel = flawless(config, seed, reading_noise=0, gamma_sigma=0)
    corrected = correct(config, panel)
    offset = coefficients(config.demura_layout, corrected.fit.calibration)[1][..., 0]
    drive_error = (offset - corrected.fit.colours[0].sampled_lines.offset.reshape(offset.shape)) / 64
    without_refit = 100 * 2.2 * drive_error.std() / (corrected.drive(32).mean() - 24)
    assert corrected.spread((32, 64, 128, 255)) < 0.8 * without_refit


@pytest.mark.parametrize(
    ("flag_bits", "count", "limit"), [(0, 20, 0.7), (2, 150, 0.7), (0, 250, 2), (2, 300, 1.2)]
)
def test_wild_pixels_are_corrected_and_coarsen_nobody(seed, rng, flag_bits, count, limit):
    config = configure(128, 96, "rgb", offset_bits=5, gain_bits=6, flag_bits=flag_bits)
    tame = correct(config, flawless(config, seed))
    panel = flawless(config, seed)
    wild = with_wild_pixels(panel, rng, count)
    corrected = correct(config, panel, peak=tame.fit.target.peak)
    assert corrected.spread(among=~wild) < 1.15 * tame.spread()
    assert corrected.spread((64, 96), among=wild) < limit
    assert len(np.unique(corrected.fit.calibration.flags)) == 1 << flag_bits


@pytest.mark.parametrize("count", [5, 30, 20_000])
def test_a_claimed_page_is_kept(rng, count):
    points, pages = rng.normal(size=(count, 2)), rng.integers(ANY_PAGE, 4, count).astype(np.int8)
    entries, chosen = share_entries(points, np.ones(count), pages, 4, 8)
    assert ((chosen // 8 == pages) | (pages == ANY_PAGE)).all()
    assert np.square(entries[chosen] - points).mean() < (1e-12 if count <= 8 else 0.25)


@pytest.mark.parametrize("curved", [{"curvature_sigma": 0.1}, {"gamma_sigma": 0.08}], ids=str)
def test_four_segments_follow_curved_pixels_between_the_levels(seed, curved):
    one, four = configure(channels="rgb"), configure(channels="rgb", segments=4)
    panel = flawless(one, seed, **curved)
    captures = capture(panel, CURVED_LEVELS)
    straight, bent = correct(one, panel, captures=captures), correct(four, panel, captures=captures)
    greys = [grey for grey in range(32, 256, 6) if np.abs(bent.drive(grey).mean() - CURVED_LEVELS).min() > 16]
    assert bent.spread(greys) <= 2 / 3 * straight.spread(greys)
    assert bent.curve_error() < 1.5
    assert (np.diff([bent.drive(grey).astype(int) for grey in range(256)], axis=0) >= 0).all()


def test_bounds_are_the_top_bits_or_the_users(seed):
    config = configure(segments=4)
    panel = flawless(config, seed, gamma_sigma=0.08)
    captures = capture(panel, (48, 64, *CURVED_LEVELS))
    even, dark = (correct(config, panel, captures=captures, bounds=each) for each in (None, (20, 48, 112)))
    for corrected, codes in ((even, [64, 128, 192]), (dark, [20, 48, 112])):
        calibration = corrected.fit.calibration
        np.testing.assert_array_equal(calibration.bounds, calibration.curves.input[:, codes])
    assert dark.spread((12, 20, 32)) < even.spread((12, 20, 32))


@pytest.mark.parametrize("case", range(40))
def test_any_layout_on_any_panel_is_valid_and_never_steps_down(seed, case):
    rng = np.random.default_rng([seed, case])
    offset_bits, gain_bits = (int(rng.choice([0, 1, 2, 3, 4, 6, 9, 16])) for _ in range(2))
    gain_bits = gain_bits or int(not offset_bits)
    exceptions = offset_bits >= 2 and gain_bits >= 1 and bool(rng.integers(4))
    config = configure(
        int(rng.integers(1, 40)),
        int(rng.integers(1, 30)),
        str(rng.choice(["mono", "rgb"])),
        offset_bits=offset_bits,
        gain_bits=gain_bits,
        exceptions=exceptions,
        flag_bits=int(rng.integers(3)) * exceptions,
        segments=int(rng.choice([1, 2, 4, 8])),
        space=str(rng.choice(["drive", "light"])),
        group=["pixel", "pixel", "column", (2, 3)][rng.integers(4)],
    )
    model = PixelModel(
        gamma=rng.uniform(1, 3),
        gain_sigma=rng.uniform(0, 0.5),
        threshold=rng.uniform(-10, 100),
        threshold_sigma=rng.uniform(0, 30),
        curvature_sigma=rng.uniform(0, 0.3),
        reading_noise=rng.uniform(0, 0.02),
        dead_share=0.02 * (config.video.width > 8),
        stuck_share=0.02 * (config.video.width > 8),
    )
    levels = sorted({300, 1023, *rng.choice([0, 40, 100, 200, 500, 700], rng.integers(5)).tolist()})
    corrected = correct(config, Panel(config.video, model, seed=seed + case), levels, gamma=rng.uniform(1, 3))
    assert steps_down(config, corrected.fit.calibration) == 0
