"""Finding the one reading of a subpixel that its other levels contradict: dust, a cosmic ray, a meter's glitch."""

import numpy as np
from numpy.typing import NDArray

#: With fewer, any one level could be the wrong one.
_FEWEST_LEVELS = 4
#: A wild reading misses the others' line by this many deviations of the panel's own misses at that level,
_DEVIATIONS = 8
#: and by this factor of light. Real subpixels stray most at the darkest level, so there it takes more.
_FACTOR, _DARKEST_FACTOR = 1.15, 2
_SAMPLE = 2048
_MEDIANS_IN_A_DEVIATION = 1.48


def wild_readings(
    ratios: NDArray[np.float32], working: NDArray[np.float64], weights: NDArray[np.float64], gamma: float
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The levels and subpixels of wild readings, among ratios in the drive space shaped (levels, subpixels).

    A subpixel has at most one, and without it lies on a line. One that is curved or erratic keeps them all.
    """
    count, none = len(ratios), np.empty(0, np.intp)
    if count < _FEWEST_LEVELS:
        return none, none
    design = np.stack([weights, weights / working], axis=1)
    unexplained = np.eye(count) - design @ np.linalg.pinv(design)
    freedom = np.maximum(np.diag(unexplained), 1e-9)
    # Row i gives how far level i is from the line through the other levels.
    to_misses = (unexplained * weights / (freedom * weights)[:, None]).astype(np.float32)
    misses = to_misses @ ratios

    usual = np.median(np.abs(misses[:, :: max(1, ratios.shape[1] // _SAMPLE)]), axis=1)
    least = np.array([_DARKEST_FACTOR, *[_FACTOR] * (count - 1)]) ** (1 / gamma) - 1
    limits = np.maximum(_DEVIATIONS * _MEDIANS_IN_A_DEVIATION * usual, least).astype(np.float32)[:, None]
    suspects = np.flatnonzero((np.abs(misses) > limits).any(axis=0))

    misses, each = misses[:, suspects], np.arange(len(suspects))
    level = (np.abs(misses) * (weights * np.sqrt(freedom))[:, None]).argmax(axis=0)
    miss = misses[level, each]
    limits = limits * np.maximum(ratios[level, suspects] - miss, 1)
    others_agree = (np.abs(misses - to_misses[:, level] * miss) < limits / 2).all(axis=0)
    wild = others_agree & (np.abs(miss) > limits[level, each])
    return level[wild], suspects[wild]
