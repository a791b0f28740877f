"""Bench sweeps: a row for each code, with the code and then each driver's volts."""

import re
from pathlib import Path

import numpy as np

from ...spec.column.layout import ColumnLayout
from ...spec.config import Config
from ..files.tables import Table, read_table

_CODE_NAMES = ("code", "codes", "dac code", "drive code", "setpoint", "setpoints")
_VOLTS_IN = {"mv": 1e-3, "uv": 1e-6, "µv": 1e-6, "μv": 1e-6}


def load_sweeps(config: Config, path: Path | str) -> np.ndarray:
    """Volts shaped (columns, codes). The rows may come in any order, but every code must have one."""
    layout, table = ColumnLayout.of(config), read_table(Path(path))
    code_column = table.find(*_CODE_NAMES) or 0
    numeric = table.number_columns()
    drivers = [column for column in numeric if column != code_column]
    if len(drivers) < layout.columns:
        # Then a column of text is a spoilt driver and no remark, and reading it names the cell.
        table.numbers([column for column in range(table.width) if column not in numeric][:1])
    if len(drivers) != layout.columns:
        video = layout.video
        raise table.error(
            0,
            f"has volts for {_count(len(drivers), 'driver')}, but a {video.channels} panel "
            f"{video.width} wide has {layout.columns}; give the code and then the volts of each "
            "subpixel column, or correct [video]",
        )
    drivers = _by_their_numbers(table, drivers)
    numbers = table.numbers([code_column, *drivers])
    order = _code_order(table, numbers[:, 0], layout)
    scales = np.array([_VOLTS_IN.get(table.unit(column).lower(), 1) for column in drivers])
    return np.ascontiguousarray((numbers[order, 1:] * scales).T)


def _by_their_numbers(table: Table, drivers: list[int]) -> list[int]:
    """In the file's order, unless the header numbers them all: a tool may have put "ch10" before "ch2"."""
    names = [re.split(r"(\d{1,9})", table.header[column]) for column in drivers if table.header]
    if not names or any(len(name) != 3 or name[::2] != names[0][::2] for name in names):
        return drivers
    by_number = {int(name[1]): column for name, column in zip(names, drivers, strict=True)}
    first = min(by_number)
    counted = range(first, first + len(drivers))
    return [by_number[number] for number in counted] if set(by_number) == set(counted) else drivers


def _code_order(table: Table, codes: np.ndarray, layout: ColumnLayout) -> np.ndarray:
    """The row of each code."""
    top, bits = layout.codes - 1, layout.code_bits
    rows: dict[int, int] = {}
    for row, code in enumerate(codes.tolist()):
        if not code.is_integer() or code < 0:
            raise table.error(
                row, f"the code is {code:g}; the first column holds whole codes from 0 to {top}"
            )
        if code > top:
            raise table.error(
                row,
                f"code {code:.0f} is beyond {top}, the last of a {bits}-bit driver; "
                "set video.output_bits to the drivers' bits, or remove the line",
            )
        if (earlier := rows.setdefault(int(code), row)) != row:
            raise table.error(
                row, f"code {code:.0f} is also on line {table.lines[earlier]}; keep one of them"
            )
    missing = sorted(set(range(layout.codes)) - set(rows))
    if not missing:
        return np.array([rows[code] for code in range(layout.codes)])
    following = [code for code in rows if code > missing[0]]
    if not following:
        raise table.error(
            rows[missing[0] - 1],
            f"the sweep ends at code {missing[0] - 1}, but {bits}-bit drivers go up to {top}; "
            "add the missing codes, or set video.output_bits to the drivers' bits",
        )
    also = f", and {len(missing) - 1} more" if len(missing) > 1 else ""
    raise table.error(
        rows[min(following)],
        f"code {missing[0]} is missing before code {min(following)}{also}; "
        f"give a line for every code from 0 to {top}",
    )


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"
