"""Reads the log of a learning period: colour, stress, ΔV and luminance."""

from dataclasses import dataclass
from pathlib import Path
from unicodedata import normalize

import numpy as np
from scipy.ndimage import median_filter

from ...spec.config import Config
from ...spec.errors import InputError
from ..files.tables import Table, read_table

#: Different stresses that a colour needs, the unworn one included.
MIN_STRESSES = 3
#: A wild reading is further from its neighbours than all the wear, and than this many times the noise.
_WILD_NOISES = 10

_HEADERS = {
    "colour": ("colour", "color", "channel", "subpixel", "primary", "col", "c"),
    "stress": ("stress", "stress count", "stress value", "counted stress", "count", "counts", "s"),
    "hours": ("stress hours", "stress h", "hours", "time h"),
    "ΔV": ("ΔV", "dV", "ΔV V", "ΔV volts", "dV V", "ΔVth", "dVth", "delta volts", "delta voltage",
           "voltage shift", "voltage change", "Vth shift", "V shift", "shift", "?V", "voltage", "volts",
           "Vth", "V"),
    "millivolts": ("ΔV mV", "dV mV", "ΔVth mV", "dVth mV", "mV"),
    "luminance": ("luminance", "lum", "luminance nit", "luminance nits", "luminance cdm2", "lum nit", "lum nits",
                  "relative luminance", "brightness", "light", "nit", "nits", "cd/m2", "Lv", "L"),
    "patch": ("patch", "patch id", "patch number"),
}  # fmt: skip
_COLOURS = {
    "r": ("r", "red"),
    "g": ("g", "green"),
    "b": ("b", "blue"),
    "w": ("w", "white"),
    "y": ("y", "mono", "grey", "gray", "luma"),
}
_PER_VOLT = {"": 1, "v": 1, "volt": 1, "mv": 1e3, "millivolt": 1e3, "µv": 1e6, "uv": 1e6}


@dataclass(frozen=True)
class Series:
    """One patch's readings, in order of stress. `line` is that of the last."""

    stress: np.ndarray
    volts: np.ndarray
    luminance: np.ndarray
    line: int = 0


@dataclass(frozen=True)
class AgeingLog:
    path: Path
    #: For each of the configuration's colours, by its letter.
    series: dict[str, list[Series]]
    #: Whether the header says that stress is in hours.
    in_hours: bool = False
    notes: tuple[str, ...] = ()


def load_log(config: Config, path: Path | str) -> AgeingLog:
    """Without a header, the columns are colour, stress, ΔV and luminance."""
    table = read_table(Path(path))
    colour, stress, volts, luminance, in_hours, per_volt = _columns(table)
    values = table.numbers([stress, volts, luminance]) / (1, per_volt, 1)
    for wrong, problem in (
        (values[:, 0] < 0, "the stress is negative; count it up from 0"),
        (values[:, 2] <= 0, "the luminance is not above 0; measure it again, or remove the line"),
    ):
        if wrong.any():
            raise table.error(int(wrong.argmax()), problem)

    patch = table.find(*_HEADERS["patch"])
    patches = np.array([""] * len(table) if patch is None else table.text(patch))
    rows, notes = _rows_by_colour(config, table, colour)
    series = {
        letter: [
            _series(config, table, values, each, notes)
            for each in _patches(table, values, own, patches, letter)
        ]
        for letter, own in rows.items()
    }
    return AgeingLog(Path(path), series, in_hours, tuple(notes))


def _columns(table: Table) -> tuple[int | None, int, int, int, bool, float]:
    if not table.header and table.width == 4:
        return 0, 1, 2, 3, False, 1
    hours, millivolts = (table.find(*_HEADERS[name]) for name in ("hours", "millivolts"))
    stress = table.find(*_HEADERS["stress"])
    if stress is None:
        stress = table.column("stress") if hours is None else hours
    volts = table.column(*_HEADERS["ΔV"]) if millivolts is None else millivolts
    unit = "mv" if millivolts is not None else table.unit(volts).lower().replace("μ", "µ").removesuffix("s")
    if unit not in _PER_VOLT:
        raise InputError(f"{table.path}: ΔV is in {table.unit(volts)!r}; give it in V or mV")
    in_hours = stress == hours or table.unit(stress).lower() in ("h", "hr", "hrs", "hour", "hours")
    luminance = table.column(*_HEADERS["luminance"])
    return table.find(*_HEADERS["colour"]), stress, volts, luminance, in_hours, _PER_VOLT[unit]


def _rows_by_colour(
    config: Config, table: Table, column: int | None
) -> tuple[dict[str, np.ndarray], list[str]]:
    wanted, every = config.video.colours, np.arange(len(table))
    if column is None:
        notes = ["the log has no colour column, so every colour gets the same table"] * (len(wanted) > 1)
        return dict.fromkeys(wanted, every), notes

    known = {name: letter for letter, names in _COLOURS.items() for name in names}
    letters: list[str] = []
    for row, cell in enumerate(table.text(column)):
        # A spreadsheet's merged cells leave the colour on their first line only.
        name = letters[-1] if letters and not cell else normalize("NFKC", cell).lower().rstrip(".")
        if name not in known:
            raise table.error(row, f"the colour is {cell!r}; write one of {', '.join(_COLOURS)}, or its name")
        letters.append(known[name])
    found = list(dict.fromkeys(letters))
    if wanted == "y" and len(found) == 1:
        return {"y": every}, []
    if missing := [_COLOURS[letter][1] for letter in wanted if letter not in found]:
        raise table.error(
            len(table) - 1, f"the log ends with no line for {' or '.join(missing)}; log every colour"
        )
    unused = [_COLOURS[letter][1] for letter in found if letter not in wanted]
    notes = [f"the panel has no {name} subpixels, so those lines are passed over" for name in unused]
    return {letter: every[np.array(letters) == letter] for letter in wanted}, notes


def _patches(
    table: Table, values: np.ndarray, rows: np.ndarray, names: np.ndarray, letter: str
) -> list[np.ndarray]:
    """The rows of each of one colour's patches that has worn."""
    stress, colour = values[:, 0], _COLOURS[letter][1]
    patches = [rows[names[rows] == name] for name in dict.fromkeys(names[rows].tolist())]
    if len(patches) == len(rows):
        # One reading of each patch: they compare only if all were taken at one drive.
        patches = [rows[np.argsort(stress[rows], kind="stable")]]
    for patch in patches:
        if len(backwards := np.flatnonzero(np.diff(stress[patch]) < 0)):
            before, row = patch[backwards[0] :][:2].tolist()
            raise table.error(
                row,
                f"the {colour} stress runs backwards, from {stress[before]:g} on line {table.lines[before]} to "
                f"{stress[row]:g}; mend the value, or add a colour or patch column to tell them apart",
            )
    if (count := len(np.unique(stress[rows]))) < MIN_STRESSES:
        raise table.error(
            int(rows[-1]),
            f"the log is too short: {colour} ends here with {count} of the {MIN_STRESSES} different stresses "
            "that a fit needs; age the patch for longer",
        )
    worn = [patch for patch in patches if stress[patch].any()]
    for patch in worn:
        if not np.ptp(stress[patch]):
            raise table.error(
                int(patch[-1]),
                f"the log is too short for {colour} patch {names[patch[0]]}; add its reading at stress 0",
            )
    return worn


def _series(config: Config, table: Table, values: np.ndarray, rows: np.ndarray, notes: list[str]) -> Series:
    for column, name in ((1, "ΔV"), (2, "luminance")):
        while (wild := _wildest(values[rows, column])) is not None:
            notes.append(
                f"line {table.lines[rows[wild]]} is passed over: its {name} is far from its neighbours'"
            )
            rows = np.delete(rows, wild)
    stress, volts, luminance = values[rows].T
    assert config.ageing is not None
    if np.ptp(volts) > config.ageing.adc_volts:
        raise table.error(
            int(rows[volts.argmax()]),
            f"ΔV is {volts.max():g} V, beyond ageing.adc_volts; if these are millivolts, name the column 'ΔV (mV)'",
        )
    return Series(stress, volts, luminance, table.lines[rows[-1]])


def _wildest(readings: np.ndarray) -> int | None:
    """A slip such as a lost digit, which would bend the whole fit. The ends have too few neighbours to tell."""
    if len(readings) <= MIN_STRESSES + 1:
        return None
    usual = median_filter(readings, 3, mode="nearest")
    off, noise = abs(readings - usual), np.median(abs(np.diff(readings)))
    return int(off.argmax()) if off.max() > max(np.ptp(usual), _WILD_NOISES * noise) else None
