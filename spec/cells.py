"""How a table with one cell for each block of pixels is laid out, on chip and in external memory."""

from dataclasses import dataclass
from math import gcd

import numpy as np

from .formats import ceil_div, power_of_two_at_least
from .packing import Words, pack, split
from .video import Video


@dataclass(frozen=True)
class CellGrid:
    """Cells of `cell_bits` bits, each serving `block_width` × `block_height` pixels, in raster order.

    An *entry* is the cells that one beat needs. A block whose edges would fall inside beats at changing
    places (3 wide at 2 pixels a clock) is stored repeated at a width that does line up.
    """

    video: Video
    block_width: int
    block_height: int
    cell_bits: int

    @property
    def shape(self) -> tuple[int, int]:
        return ceil_div(self.video.height, self.block_height), ceil_div(self.video.width, self.block_width)

    @property
    def stored_width(self) -> int:
        """Pixels across one stored cell."""
        lanes = self.video.pixels_per_clock
        if self.block_width >= self.video.width:
            return self.video.beats_per_line * lanes
        return self.block_width if self.block_width % lanes == 0 else gcd(self.block_width, lanes)

    @property
    def cells_per_entry(self) -> int:
        return max(1, self.video.pixels_per_clock // self.stored_width)

    @property
    def beats_per_entry(self) -> int:
        return max(1, self.stored_width // self.video.pixels_per_clock)

    @property
    def entries_per_row(self) -> int:
        return ceil_div(self.video.beats_per_line, self.beats_per_entry)

    @property
    def entry_count(self) -> int:
        return self.shape[0] * self.entries_per_row

    @property
    def entry_bits(self) -> int:
        """An entry on chip, where cells are packed without gaps."""
        return self.cells_per_entry * self.cell_bits

    @property
    def padded_cell_bits(self) -> int:
        """A cell in external memory."""
        return max(8, power_of_two_at_least(self.cell_bits))

    @property
    def padded_entry_bits(self) -> int:
        return self.cells_per_entry * self.padded_cell_bits

    @property
    def bits_per_clock(self) -> float:
        """Mean read traffic while video runs."""
        return self.padded_entry_bits / self.beats_per_entry / min(self.block_height, self.video.height)

    def row_bytes(self, bus_bits: int) -> int:
        """Rows follow one another in external memory, each padded to whole bus words."""
        return ceil_div(self.entries_per_row * self.padded_entry_bits, bus_bits) * bus_bits // 8

    def memory_bytes(self, bus_bits: int) -> int:
        return self.shape[0] * self.row_bytes(bus_bits)

    def entries(self, cells: Words) -> Words:
        """The on-chip table, from cells shaped (rows, columns, words)."""
        stored = self._stored(cells).reshape(self.entry_count, self.cells_per_entry, -1)
        return pack(
            [part for lane in range(stored.shape[1]) for part in split(stored[:, lane], self.cell_bits)]
        )

    def image(self, cells: Words, bus_bits: int) -> bytes:
        """The little-endian memory image, from cells shaped (rows, columns, words)."""
        stored = np.ascontiguousarray(self._stored(cells), "<u4").view(np.uint8)
        rows, columns, _ = stored.shape
        cell_bytes = self.padded_cell_bits // 8
        padded = np.zeros((rows, columns, cell_bytes), np.uint8)
        padded[..., : stored.shape[2]] = stored[..., :cell_bytes]
        image = np.zeros((rows, self.row_bytes(bus_bits)), np.uint8)
        image[:, : columns * cell_bytes] = padded.reshape(rows, -1)
        return image.tobytes()

    def _stored(self, cells: Words) -> Words:
        first_pixels = np.arange(self.entries_per_row * self.cells_per_entry) * self.stored_width
        return cells[:, np.minimum(first_pixels // self.block_width, self.shape[1] - 1)]
