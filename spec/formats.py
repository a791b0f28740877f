"""Fixed-point formats of the picture path, sized for one 16 × 16 or 18 × 18 multiplier each."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray


@dataclass(frozen=True)
class Fixed:
    """A number of `bits` bits, of which the lowest `fraction` lie below the binary point."""

    bits: int
    fraction: int = 0
    signed: bool = False

    @property
    def one(self) -> int:
        return 1 << self.fraction

    @property
    def lowest(self) -> int:
        return -(1 << self.bits >> 1) if self.signed else 0

    @property
    def highest(self) -> int:
        return max(0, (1 << self.bits >> self.signed) - 1)

    def encode(self, value: ArrayLike) -> NDArray[np.int64]:
        """The nearest code, saturated."""
        nearest = np.floor(np.asarray(value, dtype=np.float64) * self.one + 0.5)
        return np.clip(nearest, self.lowest, self.highest).astype(np.int64)

    def decode(self, code: ArrayLike) -> NDArray[np.float64]:
        return np.asarray(code, dtype=np.float64) / self.one


#: A subpixel between the input curve and the output curve.
WORKING = Fixed(16)
#: Every multiplier of a working value: brightness, ageing and demura. From 0 to just under 4.
GAIN = Fixed(16, fraction=14)
#: A demura offset, in working codes.
OFFSET = Fixed(16, signed=True)
#: Working × gain + offset, before the output curve adds its pedestal and saturates.
CORRECTED = Fixed(20, signed=True)


def ceil_div(numerator: int, denominator: int) -> int:
    return -(-numerator // denominator)


def power_of_two_at_least(value: int) -> int:
    return 1 << max(0, value - 1).bit_length()
