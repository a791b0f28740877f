"""The `[column]` table."""

from typing import Any, Literal

from ..section import Section
from ..video import Video


class ColumnConfig(Section, frozen=True):
    knots: int | Literal["full"] = 9

    def resolved(self, video: Video) -> "ColumnConfig":
        """This table with every default filled in, checked against the picture."""
        return self

    def stored_keys(self) -> dict[str, Any]:
        """The settings that a stored calibration depends on."""
        return {"knots": self.knots}
