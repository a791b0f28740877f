"""A first configuration for a panel."""

import json
import re
from collections.abc import Collection
from pathlib import Path

from ...spec.calibration import SECTIONS
from ...spec.config import Config
from ...spec.errors import InputError, require
from ..files.config import parse_config
from ..output import write_file
from .budget import DESIGN_MHZ, budget, clock_mhz
from .templates import render

_COMMENT_COLUMN = 28


def parse_size(text: str) -> tuple[int, int]:
    found = re.fullmatch(r"\s*(\d{1,9})\s*[xX×*,]\s*(\d{1,9})\s*", text)
    if found is None:
        raise InputError(f"{text!r} is not a size; give WIDTHxHEIGHT, such as 1920x1080")
    return int(found[1]), int(found[2])


def init(
    path: Path | str,
    width: int,
    height: int,
    *,
    name: str = "unmura_core",
    channels: str = "rgb",
    input_bits: int = 8,
    output_bits: int | None = None,
    refresh_hz: float = 60,
    pixels_per_clock: int | None = None,
    blocks: Collection[str] = ("demura",),
    force: bool = False,
) -> Config:
    """Writes a commented configuration, and returns it. An existing file is replaced only with `force`."""
    path = Path(path)
    require(
        force or not path.is_file(), f"{path}: exists already; choose another name with -o, or add --force"
    )
    video = {"width": width, "height": height, "channels": channels}
    video |= {"input_bits": input_bits, "output_bits": output_bits or 0}
    if pixels_per_clock is None:
        needed = clock_mhz(parse_config({"video": video}).video, refresh_hz)
        pixels_per_clock = next((lanes for lanes in (1, 2) if needed / lanes <= DESIGN_MHZ), 4)
    video["pixels_per_clock"] = pixels_per_clock
    config = parse_config({"name": name, "video": video, **{block: {} for block in blocks}})
    text = render(
        "starter.toml",
        config=config,
        figures=budget(config, refresh_hz).lines(),
        left_out=[block for block in SECTIONS if block not in blocks],
        key=_key,
    )
    write_file(path, text)
    return config


def _key(section: object, name: str, comment: str, *, default: bool = False) -> str:
    """One line. A `default` stands commented out, so that it keeps following the other keys."""
    return (
        f"{'# ' * default}{name} = {json.dumps(getattr(section, name))} ".ljust(_COMMENT_COLUMN)
        + f"# {comment}"
    )
