"""Samples and chunks, which keep a large panel's fit linear in time and small in memory."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

_SAMPLE = 1 << 17
_CHUNK = 1 << 16
#: The 5th to the 95th percentile of a normal distribution, in standard deviations.
_NORMAL_MIDDLE = 3.29


def sample_grid(height: int, width: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """An open mesh of rows and columns over the panel, jittered so as not to beat with its patterns."""
    stride = max(1.0, (height * width / _SAMPLE) ** 0.5)
    rows, columns = (_jittered(side, max(1, round(side / stride))) for side in (height, width))
    return rows[:, None], columns[None, :]


def sample_indices(count: int) -> NDArray[np.intp]:
    return _jittered(count, min(count, _SAMPLE))


def _jittered(count: int, wanted: int) -> NDArray[np.intp]:
    edges = np.arange(wanted + 1) * count // max(wanted, 1)
    return np.random.default_rng(count).integers(edges[:-1], edges[1:])


def chunks(count: int, item_size: int = 1) -> Iterator[slice]:
    """Slices of `count` items, each small enough to stay in the cache."""
    length = max(1, _CHUNK // item_size)
    return (slice(start, min(start + length, count)) for start in range(0, count, length))


def centre_and_deviation(values: NDArray[np.floating]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Along the last axis, which is kept: the median, and a deviation that wild values do not move."""
    low, centre, high = np.quantile(values, (0.05, 0.5, 0.95), axis=-1, keepdims=True)
    return centre, (high - low) / _NORMAL_MIDDLE
