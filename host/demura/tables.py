"""Between each colour's coded lines and a whole `DemuraCalibration`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...spec.curves import Curves
from ...spec.demura.calibration import DemuraCalibration
from ...spec.demura.config import DemuraLayout
from .exceptions import ANY_PAGE
from .quantise import Coded

#: Quantisation errors count from this share of full input upward.
_DARKEST_COUNTED = 1 / 8


def unclaimed_pages(cells: int) -> NDArray[np.int8]:
    return np.full(cells, ANY_PAGE, np.int8)


def counted_greys(curves: Curves, colour: int, lowest_measured: float) -> NDArray[np.float64]:
    """The working values at which errors count. Below the measured levels, the lines are only extended."""
    working = curves.input[colour]
    return np.maximum(working[int(_DARKEST_COUNTED * len(working)) :], min(lowest_measured, working[-1] / 4))


def assemble(
    layout: DemuraLayout,
    shape: tuple[int, int],
    curves: Curves,
    bounds: NDArray[np.int64],
    colours: Sequence[Coded],
    pages: NDArray[np.int8],
    notes: dict[str, Any],
) -> DemuraCalibration:
    """For cells laid out as `shape`."""

    def by_cell(codes: list[np.ndarray]) -> np.ndarray:
        return np.stack([each.T for each in codes], axis=1).reshape(*shape, len(colours), layout.segments)

    return DemuraCalibration(
        curves=curves,
        gain_codes=by_cell([colour.gain_codes for colour in colours]),
        offset_codes=by_cell([colour.offset_codes for colour in colours]),
        flags=np.maximum(pages, 0).astype(np.uint8).reshape(shape),
        gain_mean=np.array([[each.gain.mean for each in colour.segments] for colour in colours]),
        gain_step=np.array([[each.gain.step for each in colour.segments] for colour in colours]),
        offset_mean=np.array([[each.offset.mean for each in colour.segments] for colour in colours]),
        offset_step=np.array([[each.offset.step for each in colour.segments] for colour in colours]),
        bounds=bounds,
        exceptions=tuple(colour.exceptions for colour in colours),
        notes=notes,
    )
