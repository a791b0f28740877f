"""What can be wrong with a subpixel."""

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray


class Defect(IntEnum):
    NONE = 0
    #: No usable reading. It takes after its neighbours, and is not held against the panel.
    UNREAD = 1
    DEAD = 2
    STUCK = 3
    TOO_DIM = 4
    TOO_BRIGHT = 5
    CANNOT_TURN_OFF = 6

    @property
    def label(self) -> str:
        return self.name.lower().replace("_", " ")


def count_defects(defects: NDArray[np.uint8]) -> dict[Defect, int]:
    counts = np.bincount(defects[defects != 0], minlength=len(Defect))
    return {kind: int(counts[kind]) for kind in Defect if kind}
