"""From the ADC's readings to each patch's ΔV."""

import numpy as np

from ...spec.ageing.words import Parameter


def rounded_ratio(numerator: int, denominator: int) -> int:
    return (numerator + denominator // 2) // denominator


def windowed(readings: np.ndarray, parameters: np.ndarray) -> np.ndarray:
    """The readings, with 0 for each that a healthy subpixel cannot give."""
    healthy = (readings >= parameters[Parameter.LOWEST]) & (readings <= parameters[Parameter.HIGHEST])
    return np.where(healthy, readings, 0)


def patch_change(readings: np.ndarray, first: np.ndarray, drift: int, outlier: int) -> tuple[int, int]:
    """One patch's mean change beyond `drift`, and how many subpixels it is the mean of; (0, 0) if under half."""
    changes = np.sort((readings - first - drift)[(readings != 0) & (first != 0)])
    if len(changes) == 0:
        return 0, 0
    median = int(changes[len(changes) // 2])
    kept = changes[np.abs(changes - median) <= outlier + abs(median) // 4]
    if 2 * len(kept) < len(readings):
        return 0, 0
    return rounded_ratio(int(kept.sum()), len(kept)), len(kept)


def delta_volts(readings: np.ndarray, first: np.ndarray, outlier: int) -> list[tuple[int, int]]:
    """(ΔV, subpixels kept) of one colour's driven patches. The first row is its reference patch."""
    drift, reference_kept = patch_change(readings[0], first[0], 0, outlier)
    if not reference_kept:
        return [(0, 0)] * (len(readings) - 1)
    return [
        patch_change(now, then, drift, outlier) for now, then in zip(readings[1:], first[1:], strict=True)
    ]
