"""Rounding as the hardware does it."""

import numpy as np

from ..spec.formats import GAIN, WORKING


def round_shift(value: np.ndarray, bits: int) -> np.ndarray:
    """value / 2 ** bits to the nearest whole number, halves upward."""
    return (value + (1 << bits >> 1)) >> bits


def times_gain(working: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """The rounded product, not yet saturated."""
    # Both are 16 bits unsigned, so the product and its rounding fit 32.
    return round_shift(working.astype(np.uint32) * gain.astype(np.uint32), GAIN.fraction).astype(np.int32)


def apply_gain(working: np.ndarray, gain: np.ndarray) -> np.ndarray:
    return np.minimum(times_gain(working, gain), WORKING.highest)
