"""What is done about cells that are too dim, too bright, or cannot turn off."""

import numpy as np
from numpy.typing import NDArray

from ...spec.formats import GAIN
from .defects import Defect
from .lines import Lines
from .options import FitOptions


def highest_gain(options: FitOptions, exponent: float) -> float:
    return min(options.highest_boost ** (1 / exponent), GAIN.highest / GAIN.one)


def limit_boost(lines: Lines, options: FitOptions, exponent: float, white: float) -> NDArray[np.uint8]:
    """Hold every cell's boost within the limits, in place. Returns each cell's defect."""
    gain = lines.gain[-1] + (lines.offset[-1] - lines.offset[0]) / np.float32(white)
    low, high = options.brightest ** (-1 / exponent), highest_gain(options, exponent)
    defects = np.zeros(len(gain), np.uint8)
    # The margin keeps a cell that is exactly at a limit within it.
    defects[gain > high * 1.0001] = Defect.TOO_DIM
    defects[gain < low / 1.0001] = Defect.TOO_BRIGHT
    beyond = np.flatnonzero(defects)
    if options.beyond_limits == "exclude":
        lines.leave_uncorrected(beyond)
    else:
        lines.stretch(beyond, np.clip(gain[beyond], low, high) / np.maximum(gain[beyond], 1e-6))
    return defects


def zero_offsets(lines: Lines, cells: NDArray[np.intp], no_drive: float, end: float) -> None:
    """Start these cells' first segment at the working value of drive 0, and leave its `end` where it was."""
    change = np.maximum(no_drive - lines.offset[0, cells], 0)
    lines.offset[0, cells] += change
    lines.gain[0, cells] -= change / end
