"""From a drive to an increment, from a count to a level, and from a level to a gain."""

import numpy as np

from ...spec.ageing.config import AgeingLayout
from ...spec.ageing.formats import (
    ALIGNED_BITS,
    BETWEEN_BITS,
    FINE_SHIFT,
    INCREMENT,
    MANTISSA_BITS,
    SPANS,
    STRESS_SHIFT,
    WEIGHT,
    WEIGHT_SHIFT,
)
from ..arithmetic import round_shift


def increments(layout: AgeingLayout, weights: np.ndarray, phi: int, levels: np.ndarray) -> np.ndarray:
    """α(d) × d + Φ. Colours are the last axis."""
    d = levels.astype(np.int64)
    weight = weights[np.arange(layout.colours), d >> layout.tap_bits - layout.weight_index_bits]
    product = (weight & WEIGHT.highest) * (d << ALIGNED_BITS - layout.tap_bits)
    fine, coarse = round_shift(product, WEIGHT_SHIFT + FINE_SHIFT), round_shift(product, WEIGHT_SHIFT)
    return np.minimum(np.where(weight >> WEIGHT.bits, fine, coarse) + phi, INCREMENT.highest)


def levels_of(counts: np.ndarray) -> np.ndarray:
    stress = counts >> STRESS_SHIFT
    shift = np.maximum(np.frexp(stress)[1] - MANTISSA_BITS - 1, 0)
    return (shift << MANTISSA_BITS) + (stress >> shift)


def gain_at_each_level(curves: np.ndarray) -> np.ndarray:
    """Gain curves shaped (colours, words), as look-up tables shaped (colours, levels)."""
    span, between = np.divmod(np.arange(SPANS << BETWEEN_BITS), 1 << BETWEEN_BITS)
    rise = curves[:, span + 1] - curves[:, span]
    return (curves[:, span] + round_shift(rise * between, BETWEEN_BITS)).astype(np.uint16)
