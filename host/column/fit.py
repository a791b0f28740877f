"""A column table from the volts that each driver gives at each code."""

from dataclasses import dataclass
from math import isfinite

import numpy as np
from scipy.linalg import solveh_banded

from ...golden.column.calibrate import nearest_codes
from ...golden.column.model import ColumnModel
from ...spec.column.calibration import ColumnCalibration
from ...spec.column.layout import COARSE_SHIFT, ColumnLayout, State
from ...spec.config import Config
from ...spec.errors import require

#: A driver follows its code if the two correlate this well, over this share of the usual swing.
_LEAST_CORRELATION = 0.8
_LEAST_SWING = 0.25
#: A driver whose end is further than this share of the swing from the usual one does not narrow the default.
_USUAL_END = 1 / 8
#: What a level that a driver cannot reach counts for in placing knots: enough to place those with no other.
_UNREACHABLE_WEIGHT = 1e-5


@dataclass(frozen=True)
class ColumnFit:
    calibration: ColumnCalibration
    #: What code 0 and the last code are to give.
    volts: tuple[float, float]
    #: Errors in codes, over every working driver and every level within its range.
    rms_before: float
    rms_after: float
    worst_after: float
    #: Working drivers that miss an end of `volts` by more than a code.
    short_drivers: int
    #: The most that the table adds to code 0, which the core does only with `keep_black` off.
    black_lift: int


def fit_sweeps(config: Config, sweeps: np.ndarray, volts: tuple[float, float] | None = None) -> ColumnFit:
    """Fits `sweeps`, shaped (columns, codes). Without `volts`, codes span what every usual driver reaches.

    Unless `column.inverse` is "subtract", each code leads to the one whose voltage is nearest its share of
    `volts`. Knots are placed by least squares over all codes.
    """
    layout = ColumnLayout.of(config)
    shape = layout.columns, layout.codes
    require(sweeps.shape == shape, f"the sweeps are shaped {sweeps.shape}, not (columns, codes) = {shape}")
    require(np.isfinite(sweeps).all(), "the sweeps hold values that are not numbers")
    slopes, working = _slopes(sweeps)
    require(
        working.any(), "no driver's voltage follows its code; check the wiring, and that the code comes first"
    )
    low, high = volts or _common_range(sweeps[working], slopes[working])
    require(
        isfinite(high - low) and low != high, f"the volts run from {low:g} to {high:g}; give two that differ"
    )

    wanted = np.arange(layout.codes)
    levels = (sweeps - low) / (high - low) * wanted[-1]
    reachable = (wanted >= levels.min(axis=1, keepdims=True)) & (wanted <= levels.max(axis=1, keepdims=True))
    reachable &= working[:, None]
    require(
        reachable.sum(axis=1).max() > 1,
        f"the drivers give {sweeps[working].min():.4g} to {sweeps[working].max():.4g} V, which misses "
        f"the wanted {low:g} to {high:g} V; give --volts in the unit of the sweeps, or leave it out",
    )
    entries = np.zeros((layout.columns, layout.entries), np.int64)
    states = np.where(working, State.CALIBRATED, State.STUCK)
    for column in np.flatnonzero(working):
        slope = slopes[column] / (high - low) * wanted[-1]
        entries[column], states[column] = _fit_column(layout, levels[column], slope, reachable[column])

    notes = {"source": "bench sweeps", "volts": [float(low), float(high)]}
    calibration = ColumnCalibration.from_columns(layout, entries, states, notes)
    ramp = np.broadcast_to(wanted[:, None, None], (layout.codes, *calibration.states.shape))
    sent = ColumnModel(config, calibration, keep_black=False).correct(ramp).reshape(layout.codes, -1).T
    before, after = (
        (levels - wanted)[reachable],
        (np.take_along_axis(levels, sent, axis=1) - wanted)[reachable],
    )
    short = working & ((levels.min(axis=1) > 1) | (levels.max(axis=1) < wanted[-1] - 1))
    return ColumnFit(
        calibration,
        (float(low), float(high)),
        _rms(before),
        _rms(after),
        float(abs(after).max()),
        int(short.sum()),
        int(sent[:, 0].max()),
    )


def _slopes(sweeps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each driver's volts a code, and whether it follows its code at all."""
    codes = np.arange(sweeps.shape[1]) - (sweeps.shape[1] - 1) / 2
    slopes = (sweeps - sweeps[:, :1]) @ codes / (codes @ codes)
    follows = abs(slopes) * codes.std() > _LEAST_CORRELATION * sweeps.std(axis=1)
    usual = np.median(abs(slopes[follows])) if follows.any() else 0
    return slopes, follows & (abs(slopes) > _LEAST_SWING * usual)


def _common_range(sweeps: np.ndarray, slopes: np.ndarray) -> tuple[float, float]:
    bottoms, tops = sweeps.min(axis=1), sweeps.max(axis=1)
    margin = _USUAL_END * np.median(tops - bottoms)
    bottom = bottoms[bottoms <= np.median(bottoms) + margin].max()
    top = tops[tops >= np.median(tops) - margin].min()
    require(bottom < top, "the drivers have no range of voltage in common; give one with --volts")
    return (bottom, top) if np.median(slopes) >= 0 else (top, bottom)


def _fit_column(
    layout: ColumnLayout, levels: np.ndarray, slope: float, reachable: np.ndarray
) -> tuple[np.ndarray, State]:
    wanted, entry = np.arange(layout.codes), layout.entry
    if layout.column.inverse == "subtract":
        exact = rounded = wanted - levels
    else:
        code = nearest_codes(levels, wanted)
        rounded = code - wanted
        exact = rounded + (wanted - levels[code]) / slope
    if layout.full:
        return entry.encode(rounded), State.CALIBRATED
    knots = _least_squares_knots(layout, exact, np.where(reachable, 1, _UNREACHABLE_WEIGHT))
    if abs(knots).max() * entry.one <= entry.highest:
        return entry.encode(knots), State.CALIBRATED
    return entry.encode(knots / (1 << COARSE_SHIFT)), State.COARSE


def _least_squares_knots(layout: ColumnLayout, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    span = 1 << layout.span_bits
    right = np.arange(span) / span
    left, weights = 1 - right, weights.reshape(-1, span)
    weighted = weights * values.reshape(-1, span)
    bands, sums = np.zeros((2, layout.entries)), np.zeros(layout.entries)
    bands[0, 1:] = weights @ (left * right)
    for side, shape in ((np.s_[:-1], left), (np.s_[1:], right)):
        bands[1, side] += weights @ shape**2
        sums[side] += weighted @ shape
    return solveh_banded(bands, sums, check_finite=False)


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))
