"""What a calibration file holds."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgspec

from ..spec.calibration import SECTIONS
from ..spec.errors import InputError
from .files.calibration import read_calibration, stored_version


def inspect(path: Path | str) -> dict[str, Any]:
    """Plain values only, ready for JSON: for each section, the configuration it fits and a summary."""
    stored = read_calibration(path)
    sections = {}
    for name in SECTIONS:
        if (section := getattr(stored.calibration, name)) is None:
            continue
        try:
            sections[name] = {"fits": stored.fits.get(name, {}), **section.summary()}
        except (IndexError, TypeError, ValueError):
            # Without a configuration there is nothing to check the arrays' shapes against beforehand.
            raise InputError(
                f"{path}: its {name} section is malformed; run `unmura fit {name}` again"
            ) from None
    # Through JSON and back, so that NaN becomes null and numpy's numbers become Python's.
    report = {"format_version": stored_version(path), "sections": sections}
    return msgspec.json.decode(msgspec.json.encode(report, enc_hook=lambda value: value.tolist()))


def _shown(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_shown, value))}]"
    return f"{value:.5g}" if isinstance(value, float) else str(value)


def outline(tree: dict[str, Any], indent: str = "", longest: int = 100) -> Iterator[str]:
    """A nested dictionary as indented lines, with numbers rounded and long values cut."""
    for key, value in tree.items():
        if isinstance(value, dict) and value:
            yield f"{indent}{key}:"
            yield from outline(value, indent + "  ", longest)
        else:
            text = _shown(value)
            yield f"{indent}{key}: {text[:longest]}{' ... (--json has all)' * (len(text) > longest)}"
