"""One HTML page that needs no other file. Every text is escaped."""

import base64
import struct
from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib.resources import files
from typing import Protocol

import jinja2

#: Pictures narrower than this are a panel's own pixels, and are enlarged without smoothing.
_PIXELATED_BELOW = 700


class Captioned(Protocol):
    @property
    def caption(self) -> str: ...
    @property
    def png(self) -> bytes: ...


@dataclass(frozen=True)
class Figure:
    caption: str
    png: bytes


@dataclass(frozen=True)
class Headline:
    """One large number. `good` colours it as a verdict."""

    label: str
    value: str
    good: bool | None = None


@dataclass(frozen=True)
class Table:
    """Without `header`, each row is a label and its value."""

    caption: str
    rows: Sequence[Sequence[object]]
    header: Sequence[str] = ()


@dataclass(frozen=True)
class Chapter:
    title: str
    text: str = ""
    headlines: Sequence[Headline] = ()
    #: Rows of figures; a row's figures stand side by side.
    figures: Sequence[Sequence[Captioned]] = ()
    tables: Sequence[Table] = ()
    remarks: Sequence[str] = field(default_factory=tuple)


def render_page(title: str, introduction: str, chapters: Sequence[Chapter]) -> str:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
    environment.tests["coarse"] = lambda png: struct.unpack_from(">I", png, 16)[0] < _PIXELATED_BELOW
    template = environment.from_string(files(__package__).joinpath("page.html.j2").read_text("utf-8"))
    return template.render(title=title, introduction=introduction, chapters=chapters)
