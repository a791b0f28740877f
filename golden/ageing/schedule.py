"""Which pixels each frame samples."""

from dataclasses import asdict, dataclass

import numpy as np

from ...spec.ageing.config import AgeingLayout
from ...spec.ageing.history import MAX_ROUNDS, POSITION


@dataclass
class Schedule:
    """A round of `interval` frames samples every cell once; successive rounds take its pixels in turn.

    They come equally often, except in a last column whose width does not divide the block's. There, one pixel
    can come twice as often as another.
    """

    phase: int = 0
    x: int = 0
    edge_x: int = 0
    y: int = 0
    edge_y: int = 0
    rounds_since_sensing: int = MAX_ROUNDS

    @classmethod
    def from_words(cls, words: np.ndarray) -> "Schedule":
        return cls(**POSITION.decode(int(words[0])), rounds_since_sensing=int(words[1]))

    def words(self) -> np.ndarray:
        position = asdict(self)
        rounds = position.pop("rounds_since_sensing")
        return np.array([POSITION.encode(**position), rounds])

    def rows(self, layout: AgeingLayout, interval: int) -> np.ndarray:
        return np.arange(self.phase, layout.rows, interval)

    def lines(self, layout: AgeingLayout, rows: np.ndarray) -> np.ndarray:
        return rows * layout.block_height + np.where(rows == layout.rows - 1, self.edge_y, self.y)

    def pixels(self, layout: AgeingLayout) -> np.ndarray:
        columns = np.arange(layout.columns)
        return columns * layout.block_width + np.where(columns == layout.columns - 1, self.edge_x, self.x)

    def advance(self, layout: AgeingLayout, interval: int) -> None:
        self.phase += 1
        if self.phase >= interval:
            self.phase = 0
            self.x = (self.x + 1) % layout.block_width
            self.edge_x = (self.edge_x + 1) % layout.edge_width
            if self.x == 0:
                self.y = (self.y + 1) % layout.block_height
                self.edge_y = (self.edge_y + 1) % layout.edge_height
