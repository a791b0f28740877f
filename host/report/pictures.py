"""What a panel looks like, as PNG bytes."""

from collections.abc import Sequence

import imagecodecs
import numpy as np
from numpy.typing import NDArray

_VIEWING_GAMMA = 2.2
_GAP_PIXELS = 8


def appearance(
    light: NDArray[np.floating], white: float | NDArray[np.floating], *, contrast: float = 1
) -> NDArray[np.uint8]:
    """Linear light shaped (height, width[, colours]) as an 8-bit RGB picture in which `white` is full scale.

    `white` may be one for each colour. A `contrast` above 1 exaggerates differences from the median.
    """
    relative = np.nan_to_num(np.atleast_3d(light) / white)
    if relative.shape[2] == 4:
        relative = (relative[..., :3] + relative[..., 3:]) / 2
    encoded = np.clip(relative, 0, None) ** (1 / _VIEWING_GAMMA)
    if contrast != 1:
        middle = np.median(encoded, axis=(0, 1))
        encoded = middle + contrast * (encoded - middle)
    codes = np.rint(255 * np.clip(encoded, 0, 1)).astype(np.uint8)
    return np.broadcast_to(codes, (*codes.shape[:2], 3))


def to_png(picture: NDArray[np.uint8]) -> bytes:
    return bytes(imagecodecs.png_encode(np.ascontiguousarray(picture), level=9))


def light_png(
    light: NDArray[np.floating], white: float | NDArray[np.floating], *, contrast: float = 1
) -> bytes:
    return to_png(appearance(light, white, contrast=contrast))


def side_by_side(pictures: Sequence[NDArray[np.uint8]]) -> NDArray[np.uint8]:
    """RGB pictures of one height, with white gaps between them."""
    gap = np.full((len(pictures[0]), _GAP_PIXELS, 3), 255, np.uint8)
    return np.concatenate([part for picture in pictures for part in (gap, picture)][1:], axis=1)
