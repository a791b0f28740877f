"""A first configuration for a panel."""

import json
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

from ...spec.calibration import SECTIONS
from ...spec.config import Config
from ...spec.demura.config import INDEX_BITS
from ...spec.errors import InputError, require
from ..files.config import parse_config
from ..output import write_file
from .budget import DESIGN_MHZ, budget, clock_mhz
from .controllers import controller
from .templates import render

_COMMENT_COLUMN = 28
#: Drivers of this depth or less round away too much of a dark grey's correction.
_DITHERED_BITS = 8
#: Indices that make a word of 16 bits or less. Wider ones are taken while the table stays within _ROOMY_BITS,
#: which leaves an LFE5U-45F enough block RAM for everything else.
_INDEX_BITS = {"mono": (5,), "rgb": (5, 6, 5), "rgbw": (4, 4, 4, 4)}
_ROOMY_BITS = 1_300_000
_CODEBOOK_SEGMENTS = 4
_HEAT_GRID = [17, 9]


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
    dither: bool | None = None,
    codebook: bool | None = None,
    column: dict[str, Any] | None = None,
    memory: str | None = None,
    memory_mhz: float | None = None,
    dram_bits: int | None = None,
    fpga: str = "any",
) -> Config:
    """Writes a commented configuration, and returns it. An existing file is replaced only with `force`.

    By default there is dither for shallow drivers, and a codebook if that spares the external memory.
    `memory` names the DRAM controller, and `memory_mhz` and `dram_bits` describe it.
    """
    path = Path(path)
    require(
        force or not path.is_file(), f"{path}: exists already; choose another name with -o, or add --force"
    )
    video = {"width": width, "height": height, "channels": channels}
    video |= {"input_bits": input_bits, "output_bits": output_bits or 0}
    picture = parse_config({"video": video, "dither": {}}).video
    if pixels_per_clock is None:
        needed = clock_mhz(picture, refresh_hz)
        pixels_per_clock = next((lanes for lanes in (1, 2) if needed / lanes <= DESIGN_MHZ), 4)
    video["pixels_per_clock"] = pixels_per_clock
    tables: dict[str, Any] = {"name": name, "fpga": fpga, "video": video}
    tables |= {block: {} for block in blocks}
    if "ageing" in blocks:
        video["start_blanked"] = True
        heat_grid = _HEAT_GRID if width >= height else _HEAT_GRID[::-1]
        tables["ageing"] = {"block": [1, 1], "levels": "packed", "heat_grid": heat_grid}
    if column:
        tables["column"] = column
    if dither is None:
        shallow = bool(blocks) and picture.output_bits <= _DITHERED_BITS
        dither = shallow or picture.output_bits < picture.input_bits
    if dither:
        tables["dither"] = {}
    config = _with_best_table(tables, codebook)
    if (dram := controller(memory, memory_mhz, dram_bits)) and config.has_memory_port:
        config = _with_best_table(tables | dram.tables(), codebook)
    text = render(
        "starter.toml",
        config=config,
        figures=budget(config, refresh_hz, dram).lines(),
        left_out=[block for block in (*SECTIONS, "dither") if block not in config.blocks],
        key=_key,
        chosen=dram is not None,
    )
    write_file(path, text)
    return config


def _with_best_table(tables: dict[str, Any], codebook: bool | None) -> Config:
    with_fields = parse_config(tables)
    require(with_fields.demura or not codebook, "--codebook is a kind of demura table; leave out --no-demura")
    if not (with_fields.external_demura if codebook is None else codebook):
        return with_fields
    video = with_fields.video
    narrowest = _INDEX_BITS[video.channels]
    roomy = min(_ROOMY_BITS // (video.width * video.height * len(narrowest)), INDEX_BITS[1])
    widths = [max(bits, roomy) for bits in narrowest]
    config = parse_config(tables | {"demura": {"index_bits": widths, "segments": _CODEBOOK_SEGMENTS}})
    if config.external_demura and video.channels == "mono":
        # External words are padded to whole bytes.
        config = parse_config(tables | {"demura": {"index_bits": 8, "segments": _CODEBOOK_SEGMENTS}})
    return config if codebook or not config.has_memory_port else with_fields


def _key(section: object, name: str, comment: str, *, default: bool = False) -> str:
    """One line. A `default` stands commented out, so that it keeps following the other keys."""
    return (
        f"{'# ' * default}{name} = {json.dumps(getattr(section, name))} ".ljust(_COMMENT_COLUMN)
        + f"# {comment}"
    )
