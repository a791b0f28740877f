"""Folding a measurement of the corrected panel into its calibration."""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter

from ...golden.demura import coefficients
from ...spec.config import Config
from ...spec.demura.calibration import DemuraCalibration
from ...spec.errors import require, require_range
from ...spec.formats import GAIN, OFFSET, WORKING
from ..progress import track
from .limits import highest_gain, limit_boost
from .lines import Lines
from .options import FitOptions, per_colour, require_positive
from .quantise import quantise
from .sampling import centre_and_deviation, sample_grid
from .steps import Scale
from .summary import listed
from .tables import assemble, counted_greys, unclaimed_pages
from .target import Target

#: A trim changes light by at most this factor; more is a mistake of units or of the picture shown.
_MOST = 4
#: By default a photograph is smoothed over this share of the panel's longer side.
_SMOOTHING = 0.01


def trim_to_meter(
    config: Config,
    calibration: DemuraCalibration,
    reading: float | Sequence[float],
    grey: int,
    *,
    peak: float | Sequence[float] | None = None,
) -> DemuraCalibration:
    """Scale the input curves so that the panel, which read `reading` at input `grey`, gives the wanted light.

    A reading is one for each colour alone, or one for all together. It is in the captures' unit, unless
    `peak` gives the wanted white, likewise, in the meter's.
    """
    video, notes, curves = config.video, calibration.notes, calibration.curves
    require_range("--grey", grey, 1, video.input_max)
    require_positive("--meter", reading)
    require_positive("--peak", peak)
    require(
        {"gamma", "black", "peak"} <= notes.keys(),
        "the calibration does not say what it aims at; fit it again",
    )
    count, together = len(video.colours), np.size(reading) == 1
    target = Target(notes["gamma"], np.array(notes["black"]), np.array(notes["peak"]))
    if peak is not None:
        require(
            np.size(peak) == np.size(reading), "--peak and --meter must have as many numbers as each other"
        )
        units = per_colour("--peak", peak, count) / (target.peak.sum() if together else target.peak)
        target = Target(target.gamma, target.black * units, target.peak * units)
    wanted, black = target.light(grey / video.input_max) - target.black, target.black
    if together:
        wanted, black = wanted.sum(keepdims=True), black.sum(keepdims=True)
    share = (per_colour("--meter", reading, count) - black) / wanted
    require(
        ((share >= 1 / _MOST) & (share <= _MOST)).all(),
        f"--meter is far from the {listed(wanted + black)} wanted at input {grey}; "
        "check --grey, and give --peak if the meter's unit is not the captures'",
    )
    scaled = curves.input * (share ** (-1 / np.array(curves.exponent)))[:, None]
    require(
        scaled.max() <= WORKING.highest + 0.5,
        f"the panel cannot be made {1 / share.min() - 1:.0%} brighter; give a lower --peak",
    )
    aims = {"peak": target.peak.tolist(), "black": target.black.tolist()}
    return replace(
        calibration, curves=replace(curves, input=WORKING.encode(scaled)), notes=_counted(notes) | aims
    )


def trim_to_map(
    config: Config,
    calibration: DemuraCalibration,
    light: NDArray[np.float32],
    *,
    smoothing: float | None = None,
    name: str = "the light map",
) -> DemuraCalibration:
    """Flatten the coarse structure of `light`, the corrected panel showing one grey, and keep its mean.

    `light` is shaped (height, width, colours), in any unit, with NaN where nothing is known. It is smoothed
    with a deviation of `smoothing` pixels, so that its noise and blur stay out of the tables.
    """
    video, layout, curves = config.video, config.demura_layout, calibration.curves
    require(light.shape == video.shape, f"{name}: is shaped {light.shape} where the panel is {video.shape}")
    require(
        np.isfinite(light).any(), f"{name}: has no usable reading; take it again, with a shorter exposure"
    )
    smoothing = _SMOOTHING * max(video.width, video.height) if smoothing is None else smoothing
    require_range("--smooth", smoothing, 0, 8192)
    options = FitOptions(boost_cap=calibration.notes.get("boost_cap", FitOptions.boost_cap))
    gains, offsets = coefficients(layout, calibration)
    pages = unclaimed_pages(calibration.flags.size)
    coded = []
    for colour in track(range(len(video.colours)), "Trimming"):
        gain, offset = (each[:, :, colour].reshape(-1, layout.segments).T for each in (gains, offsets))
        lines = Lines((gain / GAIN.one).astype(np.float32), offset.astype(np.float32))
        exponent, white = curves.exponent[colour], max(float(curves.input[colour, -1]), 1)
        share = _cell_means(_coarse_structure(light[..., colour], smoothing, name), layout.block)
        lines.stretch(slice(None), share.ravel() ** (-1 / exponent))
        limit_boost(lines, options, exponent, white)
        # The offsets keep their steps, or they would be rounded a second time for nothing.
        field = layout.offset_field(colour)
        scales = [
            Scale(int(mean), int(step), field.lowest + layout.exceptions, field.highest, OFFSET)
            for mean, step in zip(
                calibration.offset_mean[colour], calibration.offset_step[colour], strict=True
            )
        ]
        bounds, greys = np.maximum(calibration.bounds[colour], 1), counted_greys(curves, colour, 0)
        ceiling = highest_gain(options, exponent)
        coded.append(
            quantise(lines, layout, colour, bounds, greys, pages, highest_gain=ceiling, offset_scales=scales)
        )
    bounds = np.maximum(calibration.bounds, 1)
    return assemble(layout, layout.grid.shape, curves, bounds, coded, pages, _counted(calibration.notes))


def _counted(notes: dict) -> dict:
    return notes | {"trims": notes.get("trims", 0) + 1}


def _coarse_structure(light: NDArray[np.float32], smoothing: float, name: str) -> NDArray[np.float32]:
    """Smoothed light over its mean. 1 where nothing is known."""
    sample = light[sample_grid(*light.shape)]
    sample = sample[np.isfinite(sample)].astype(np.float64)
    if not sample.size:
        return np.ones_like(light)
    centre, deviation = (float(each[0]) for each in centre_and_deviation(sample))
    require(
        centre > deviation, f"{name}: shows no even light; show one mid grey on the whole corrected panel"
    )
    # Dead and stuck pixels are not for their neighbours to make up for.
    known = np.abs(light - centre) <= min(max(6 * deviation, 0.3 * centre), 0.9 * centre)
    sums, weights = np.where(known, light / centre, 0).astype(np.float32), known.astype(np.float32)
    mean = sums.sum(dtype=np.float64) / weights.sum(dtype=np.float64)
    # Three passes of a box are nearly Gaussian, and cost the same at any width.
    for _ in range(3):
        sums, weights = (
            uniform_filter(each, 2 * round(smoothing) + 1, mode="reflect") for each in (sums, weights)
        )
    shares = np.divide(sums, weights * np.float32(mean), out=np.ones_like(sums), where=weights > 1e-3)
    return np.clip(shares, 1 / _MOST, _MOST)


def _cell_means(values: NDArray[np.float32], block: tuple[int, int]) -> NDArray[np.float32]:
    for axis, side in ((1, block[0]), (0, block[1])):
        if side > 1:
            starts = np.arange(0, values.shape[axis], side)
            counts = np.diff(starts, append=values.shape[axis]).astype(np.float32)
            values = np.add.reduceat(values, starts, axis=axis)
            values /= np.expand_dims(counts, 1 - axis)
    return values
