"""What a command of the kit returns."""

from dataclasses import dataclass
from pathlib import Path

Files = dict[str, bytes | str]


@dataclass(frozen=True)
class Written:
    #: The main file comes first.
    files: list[Path]
    #: What the user still has to do, or should know.
    notes: list[str]
