"""Everything about a panel's wear that cannot be measured again."""

from dataclasses import dataclass, fields

import numpy as np

from ..errors import require
from ..registers import Access, Field, Register
from .config import AgeingLayout
from .words import word_tables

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

    def check(self, layout: AgeingLayout) -> None:
        require(
            self.counts.shape == (layout.rows, layout.columns, layout.colours)
            and self.state.size == word_tables(layout)["state"].depth,
            "this history is of a core with another picture size, ageing.block or test strip",
        )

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
