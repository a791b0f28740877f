"""Everything about a panel's wear that cannot be measured again."""

from dataclasses import dataclass, fields

import numpy as np

from ..registers import Access, Field, Register

#: The first word of `ageing_schedule`. The second holds the rounds since the patches were last sensed.
POSITION = Register(
    "position",
    0,
    "What the next frame samples.",
    (
        Field("phase", 0, 16, Access.STATUS, "The first row of cells."),
        Field("x", 16, 3, Access.STATUS, "The pixel across a cell."),
        Field("edge_x", 20, 3, Access.STATUS, "The same, in the last column."),
        Field("y", 24, 3, Access.STATUS, "The line down a cell."),
        Field("edge_y", 28, 3, Access.STATUS, "The same, in the last row."),
    ),
)
MAX_ROUNDS = 0xFFFF


@dataclass(frozen=True, eq=False)
class History:
    """It does not depend on where the counters are kept, on the bus, or on pixels a clock."""

    schedule: np.ndarray  # the two words of ageing_schedule, unsigned
    state: np.ndarray  # the words of ageing_state, signed
    learnt: np.ndarray  # the words of ageing_learnt, signed
    patch_counts: np.ndarray  # (colours, patches)
    counts: np.ndarray  # (rows, columns, colours)

    def differences(self, other: "History") -> dict[str, int]:
        """How many values differ, for each part in which any does."""
        counted = {
            part.name: int(np.count_nonzero(getattr(self, part.name) != getattr(other, part.name)))
            for part in fields(self)
        }
        return {name: count for name, count in counted.items() if count}

    @property
    def size(self) -> int:
        return sum(getattr(self, part.name).size for part in fields(self))
