"""Reading a measured grey ramp."""

import re
from pathlib import Path

import numpy as np

from ...spec.errors import InputError, require
from ...spec.video import Video
from ..files.tables import Table, read_table
from .options import Ramp

_DRIVE_NAMES = ("drive", "code", "level", "grey", "gray", "input")
_COLOUR_NAMES = {"r": {"r", "red"}, "g": {"g", "green"}, "b": {"b", "blue"}, "w": {"w", "white"}}


def load_ramp(path: Path, video: Video) -> Ramp:
    """A column of drives, then light in one column for all colours or one for each.

    Drives are codes, or shares of full drive if none is above 1, or percent if the column's name says so.
    Rows with the same drive are averaged.
    """
    table = read_table(path)
    drive_column = table.find(*_DRIVE_NAMES) or 0
    drives = table.numbers(drive_column)
    if table.header and "%" in table.header[drive_column]:
        drives = drives / 100
    if drives.max() <= 1:
        drives = drives * video.output_max
    if (outside := np.flatnonzero((drives < 0) | (drives > video.output_max))).size:
        raise table.error(
            int(outside[0]), f"the drive is outside 0..{video.output_max}; give codes of output_bits"
        )
    others = [column for column in range(table.width) if column != drive_column]
    light = table.numbers(_light_columns(table, others, video))
    levels, level_of_row = np.unique(drives, return_inverse=True)
    require(len(levels) >= 3, f"{path}: has {len(levels)} level(s); a ramp needs three or more")
    means = [light[level_of_row == level].mean(axis=0) for level in range(len(levels))]
    return Ramp(levels, np.array(means), str(path))


def _light_columns(table: Table, columns: list[int], video: Video) -> list[int]:
    """The first column that names each colour, since any unit will do. Without names, by position."""
    if table.header and video.channels != "mono":
        words = {column: set(re.findall("[a-z]+", table.header[column].lower())) for column in columns}
        named = [[at for at in columns if words[at] & _COLOUR_NAMES[colour]] for colour in video.colours]
        if all(named):
            return [found[0] for found in named]
    if len(columns) in (1, len(video.colours)):
        return columns * (len(video.colours) // len(columns))
    raise InputError(
        f"{table.path}: has {len(columns)} columns of light for {len(video.colours)} colour(s); "
        "keep one for all colours, or one for each, named red, green, blue or white"
    )
