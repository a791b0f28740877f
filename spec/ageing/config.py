"""The `[ageing]` table."""

from typing import Any

from ..section import Section
from ..video import Video


class AgeingConfig(Section, frozen=True):
    block: tuple[int, int] = (2, 2)
    #: The gain on light that the demura fit leaves room for.
    headroom: float = 1.25

    def resolved(self, video: Video) -> "AgeingConfig":
        """This table with every default filled in, checked against the picture."""
        return self

    def stored_keys(self) -> dict[str, Any]:
        """The settings that a stored calibration depends on."""
        return {"block": self.block}

    def read_bits_per_clock(self, video: Video) -> float:
        """Mean external read traffic while video runs; 0 with counters on chip."""
        return 0

    def memory_bytes(self, video: Video, bus_bits: int) -> int:
        """External memory taken; 0 with counters on chip."""
        return 0
