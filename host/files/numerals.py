"""Numbers as spreadsheets and meters spell them: decimal commas, grouped thousands, marks for no reading."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

_NO_READING = {
    "",
    "nan",
    "+nan",
    "-nan",
    "na",
    "n/a",
    "#n/a",
    "#nv",
    "null",
    "none",
    "-",
    "--",
    "---",
    "—",
    "–",
}
_NO_READING |= {"inf", "+inf", "-inf", "infinity", "-infinity", "#div/0!", "#value!", "#num!"}
_SPACES_IN_THOUSANDS = re.compile(r"(?<=\d)[ '’\u00a0\u202f\u2009](?=\d{3}(?!\d))")
_ASCII = str.maketrans("０１２３４５６７８９．，－＋−", "0123456789.,-+-")
_EXPONENT = r"(?:[eE][+-]?\d+)?"
_PLAIN = {
    ".": re.compile(rf"[+-]?(?:\d+(?:\.\d*)?|\.\d+){_EXPONENT}", re.ASCII),
    ",": re.compile(rf"[+-]?\d+(?:,\d+)?{_EXPONENT}|[+-]?,\d+", re.ASCII),
}
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?", re.ASCII),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?", re.ASCII),
}


def is_no_reading(cell: str) -> bool:
    return cell.lower() in _NO_READING


def is_number(cell: str) -> bool:
    return bool(_readings(cell))


def _readings(cell: str) -> dict[str, float]:
    """Decimal mark → the cell's value, for each mark with which the cell is a number."""
    if not cell.isascii():
        cell = cell.translate(_ASCII)
    cell = _SPACES_IN_THOUSANDS.sub("", cell).removeprefix("'")
    return {
        mark: float(cell.replace(other, "").replace(mark, "."))
        for mark, other in (".,", ",.")
        if _PLAIN[mark].fullmatch(cell) or _GROUPED[mark].fullmatch(cell)
    }


@dataclass(frozen=True)
class Spelling:
    """How one file writes numbers. That matters only for those, like 1,234, which can be read two ways."""

    #: None where the file does not show which it uses.
    decimal_mark: str | None

    @classmethod
    def of(cls, cells: Iterable[str], separator: str | None) -> "Spelling":
        proven: set[str] = set()
        numbers = with_comma = 0
        for cell in cells:
            readings = _readings(cell)
            if len(readings) == 1:
                proven |= readings.keys()
            numbers += bool(readings)
            with_comma += bool(readings) and "," in cell
        if proven:
            return cls(proven.pop() if len(proven) == 1 else None)
        if not with_comma:
            return cls(".")
        # Semicolons are what spreadsheets separate with where the comma is the decimal mark.
        return cls("," if separator == ";" or (separator != "," and with_comma == numbers) else None)

    def value(self, cell: str) -> float:
        """Raises ValueError, with the cause and the mend as its message."""
        readings = _readings(cell)
        shown = repr(cell if len(cell) <= 40 else cell[:40] + "…")
        if not readings:
            raise ValueError(f"{shown} is not a number; correct it, or start the line with # to leave it out")
        if len(set(readings.values())) == 1:
            return readings.popitem()[1]
        if self.decimal_mark is None:
            low, high = sorted(readings.values(), key=abs)
            raise ValueError(
                f"{shown} could be {low:g} or {high:g}; save the table with one decimal mark and no "
                "thousands separators"
            )
        return readings[self.decimal_mark]
