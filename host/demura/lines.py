"""Each cell's ideal gain and offset, before they are quantised."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from .readings import Levels
from .sampling import chunks

_LEAST_SLOPE = 0.01
_PROBES_PER_SEGMENT = 4
#: Keeps the line straight across a bound where no level says otherwise.
_STIFFNESS = 0.01


@dataclass(frozen=True)
class Lines:
    """corrected = gain × working + offset, both shaped (segments, cells). Segments meet at their bounds."""

    gain: NDArray[np.float32]
    offset: NDArray[np.float32]

    def take(self, cells: NDArray[np.intp] | slice) -> "Lines":
        return Lines(self.gain[:, cells], self.offset[:, cells])

    def median(self) -> "Lines":
        """One cell in the middle of these."""
        return Lines(
            np.median(self.gain, axis=1, keepdims=True), np.median(self.offset, axis=1, keepdims=True)
        )

    def stretch(self, cells: NDArray[np.intp] | slice, factor: NDArray[np.floating]) -> None:
        """Multiply the rise above each cell's threshold, which multiplies its light by factor ** exponent."""
        start = self.offset[0, cells].copy()
        self.gain[:, cells] *= factor
        self.offset[:, cells] = start + (self.offset[:, cells] - start) * factor

    def leave_uncorrected(self, cells: NDArray[np.intp]) -> None:
        self.gain[:, cells], self.offset[:, cells] = 1, 0


def fit_lines(
    ratios: NDArray[np.float32], levels: Levels, span: float, bounds: NDArray[np.int64], white: float
) -> Lines:
    """For ratios shaped (levels, cells), and working values that reach `white`."""
    shape = len(bounds) + 1, ratios.shape[1]
    lines = Lines(np.empty(shape, np.float32), np.empty(shape, np.float32))
    working = levels.working * span
    probes, weights = _probes(working, bounds, white)
    if len(bounds) and len(working) > 2 and len(probes):
        fitter = _segment_fitter(probes, weights, bounds, span)
        for part in chunks(shape[1], 4):
            both = fitter @ _needed(ratios[:, part], working.astype(np.float32), probes)
            lines.gain[:, part], lines.offset[:, part] = np.split(both, 2)
    else:
        fitter = levels.line_fitter()
        for part in chunks(shape[1]):
            slope, intercept = fitter @ ratios[:, part]
            gain = 1 / np.maximum(slope, _LEAST_SLOPE)
            lines.gain[:, part], lines.offset[:, part] = gain, -span * intercept * gain
    return lines


def _probes(
    working: NDArray[np.float64], bounds: NDArray[np.int64], white: float
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Working values over the measured part of each segment, and how much of the segment each stands for."""
    places = (np.arange(_PROBES_PER_SEGMENT) + 0.5) / _PROBES_PER_SEGMENT
    probes: list[float] = []
    weights: list[float] = []
    for start, end in pairwise([0, *bounds, white]):
        low, high = max(start, working[0]), min(end, working[-1])
        if high > low:
            probes += list(low * (high / low) ** places)
            weights += [((high - low) / (end - start)) ** 0.5] * _PROBES_PER_SEGMENT
    return np.array(probes), np.array(weights)


def _needed(
    ratios: NDArray[np.float32], working: NDArray[np.float32], probes: NDArray[np.float64]
) -> NDArray[np.float32]:
    """What each cell must be given to show each probe, between the two neighbouring levels."""
    steps = np.diff(working)[:, None]
    rises = np.maximum(np.diff(ratios * working[:, None], axis=0), 0.05 * steps * np.abs(ratios[-1]) + 1e-6)
    left = probes[:, None].astype(np.float32) - ratios[0] * working[0]
    needed = np.full(left.shape, working[0], np.float32)
    for index, (step, rise) in enumerate(zip(steps, rises, strict=True)):
        climbed = np.clip(left, 0 if index else -np.inf, rise if index < len(steps) - 1 else np.inf)
        needed += climbed * (step / rise)
        left -= rise
    return needed


def _segment_fitter(
    probes: NDArray[np.float64], weights: NDArray[np.float64], bounds: NDArray[np.int64], span: float
) -> NDArray[np.float32]:
    """The matrix from the probes' values to gains, then offsets, of the best line bent at the bounds."""
    bends = len(bounds)
    # Unknowns: the first offset over the span, the first gain, and the change of gain at each bound.
    basis = np.column_stack([np.full(len(probes), span), probes, np.maximum(probes[:, None] - bounds, 0)])
    relative = weights / probes
    stiffness = _STIFFNESS * np.eye(bends + 2)[2:]
    unknowns = np.linalg.pinv(np.vstack([basis * relative[:, None], stiffness]))[:, : len(probes)] * relative
    gains = np.cumsum(unknowns[1:], axis=0)
    offsets = np.cumsum(np.vstack([span * unknowns[:1], -bounds[:, None] * unknowns[2:]]), axis=0)
    return np.vstack([gains, offsets]).astype(np.float32)
