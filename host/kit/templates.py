"""Filling in the kit's text templates."""

from pathlib import Path

import jinja2


def render(template: str, /, **values: object) -> str:
    text = (Path(__file__).parent / f"{template}.j2").read_text(encoding="utf-8")
    return jinja2.Template(
        text, trim_blocks=True, keep_trailing_newline=True, undefined=jinja2.StrictUndefined
    ).render(values)
