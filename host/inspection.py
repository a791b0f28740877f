"""What a calibration file holds."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgspec

from ..spec.calibration import SECTIONS
from .files.calibration import read_calibration, stored_version


def inspect(path: Path | str) -> dict[str, Any]:
    """Plain values only, ready for JSON: for each section, the configuration it fits and a summary."""
    stored = read_calibration(path)
    sections = {
        name: {"fits": stored.fits.get(name, {}), **section.summary()}
        for name in SECTIONS
        if (section := getattr(stored.calibration, name)) is not None
    }
    # Through JSON and back, so that NaN becomes null and numpy's numbers become Python's.
    report = {"format_version": stored_version(path), "sections": sections}
    return msgspec.json.decode(msgspec.json.encode(report, enc_hook=lambda value: value.tolist()))


def outline(tree: dict[str, Any], indent: str = "", longest: int = 100) -> Iterator[str]:
    """A nested dictionary as indented lines, with long values cut."""
    for key, value in tree.items():
        if isinstance(value, dict) and value:
            yield f"{indent}{key}:"
            yield from outline(value, indent + "  ")
        else:
            text = str(value)
            yield f"{indent}{key}: {text[:longest]}{' ... (--json has all)' * (len(text) > longest)}"
