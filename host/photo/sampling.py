"""Averaging a photograph over each panel pixel.

The window is the pixel's own square with soft edges. Neighbouring windows add up to exactly one, so the
reading does not depend on how the light lies within a pixel; and the soft edges keep the camera's grid from
beating with the panel's.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from .geometry import Points, Warp

#: The widths of a window's edge and of a spot, in camera pixels.
_EDGE = 3.0
_SPOT = 1.1
_CHUNK_VALUES = 1 << 17
_FULL_WEIGHT = 255


def patches(image: np.ndarray, places: Points, side: int) -> tuple[np.ndarray, NDArray[np.int32]]:
    """The square of camera pixels round each place, and its first corner."""
    corner = _corners(places, side, image.shape)
    return sliding_window_view(image, (side, side))[corner[:, 1], corner[:, 0]], corner


def _corners(places: np.ndarray, side: int, shape: tuple[int, ...]) -> NDArray[np.int32]:
    return np.clip(np.rint(places - (side - 1) / 2), 0, np.array(shape[::-1]) - side).astype(np.int32)


class Sampler:
    """The windows of the panel pixels at `columns` × `rows`, in photographs of `shape`.

    With `spot`, each window is only the very centre of its pixel.
    """

    def __init__(
        self, warp: Warp, columns: np.ndarray, rows: np.ndarray, shape: tuple[int, int], *, spot: bool = False
    ) -> None:
        self._panel_shape = len(rows), len(columns)
        centres = warp.on_grid(columns, rows).reshape(2, -1).T
        # One step along a panel row moves (a, b) in the photograph, and one down a column (c, d).
        (a, b), (c, d) = (
            warp.slope(axis).on_grid(columns, rows).reshape(2, -1).astype(np.float32) for axis in (0, 1)
        )
        width, edge = (_SPOT / warp.scale(),) * 2 if spot else (1.0, min(_EDGE / warp.scale(), 1.0))
        extent = max((abs(a) + abs(c)).max(), (abs(b) + abs(d)).max())
        self._side = side = min(int(np.ceil((width + 0.85 * edge) * extent)), *shape)
        self._corners = _corners(centres, side, shape)
        self._chunk = max(1, _CHUNK_VALUES // side**2)
        inverse = np.array([[d, -c], [-b, a]]) / (a * d - b * c)
        start = np.einsum("ijn,nj->in", inverse, (self._corners - centres).astype(np.float32))
        down, across = np.indices((side, side), np.float32).reshape(2, -1)
        steps = np.stack([across, down, np.ones_like(down)])
        self._weights = np.empty((len(centres), side**2), np.uint8)
        for part in self._parts():
            u, v = (
                _profile(np.stack([*inverse[axis, :, part], start[axis, part]], axis=1) @ steps, width, edge)
                for axis in (0, 1)
            )
            self._weights[part] = u * v * _FULL_WEIGHT + 0.5
        self._totals = self._weights.sum(axis=1, dtype=np.uint32).astype(np.float32)
        #: Where the photograph holds most of the window.
        self.in_view = (self._totals > 0.8 * _FULL_WEIGHT * abs(a * d - b * c)).reshape(self._panel_shape)

    def __call__(self, image: np.ndarray) -> NDArray[np.float32]:
        squares = sliding_window_view(np.ascontiguousarray(image), (self._side, self._side))
        sums = np.empty(len(self._totals), np.float32)
        with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
            for part in self._parts():
                x, y = self._corners[part].T
                values = squares[y, x].reshape(len(x), -1).astype(np.float32, copy=False)
                sums[part] = np.einsum("ij,ij->i", values, self._weights[part].astype(np.float32))
            return (sums / self._totals).reshape(self._panel_shape)

    def _parts(self) -> list[slice]:
        """Few enough pixels at a time to stay in the cache."""
        return [slice(start, start + self._chunk) for start in range(0, len(self._corners), self._chunk)]


def _profile(offsets: NDArray[np.float32], width: float, edge: float) -> np.ndarray:
    """1 within the window, 0 outside, and a smooth step between that is `edge` pixels wide."""
    rise = np.clip(((width + edge) / 2 - np.abs(offsets)) / edge, 0, 1)
    return rise * rise * (3 - 2 * rise)
