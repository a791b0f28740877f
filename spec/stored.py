"""The base of everything that a calibration file holds."""

import msgspec
import numpy as np

from .errors import require


class Stored(msgspec.Struct, frozen=True, kw_only=True, eq=False):
    """Fields are plain values, `np.ndarray`s or other `Stored`s. A field added later needs a default."""


def check_codes(name: str, codes: np.ndarray, shape: tuple[int, ...], lowest: int, highest: int) -> None:
    require(codes.shape == shape, f"{name} is shaped {codes.shape} where the configuration needs {shape}")
    require(codes.dtype.kind in "iu", f"{name} holds {codes.dtype} where whole numbers belong")
    require(
        codes.size == 0 or lowest <= int(codes.min()) <= int(codes.max()) <= highest,
        f"{name} has values outside {lowest}..{highest}",
    )
