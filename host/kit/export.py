"""A calibration as register writes and memory images."""

import json
import zlib
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from ...sim.hex_text import hex_columns
from ...spec.calibration import DEFAULT_CONTROLS, Calibration, Controls
from ...spec.config import Config
from ...spec.errors import require
from ...spec.packing import Words
from ...spec.program import Program
from ...spec.register_map import register_map
from ..output import write_folder
from .memory_files import Format, memory_file
from .program_blob import program_blob, program_sources
from .written import Files, Written

#: Text takes up to three times the room, and a larger image goes to DRAM as it is.
_LARGEST_TEXT_IMAGE = 1 << 20


def export(
    config: Config,
    calibration: Calibration,
    folder: Path | str,
    controls: Controls = DEFAULT_CONTROLS,
    *,
    formats: Collection[Format | str] | None = None,
) -> Written:
    """Writes `writes.txt`, the driver's program, the tables and images in `formats`, and a manifest."""
    for kind in formats or ():
        require(kind in list(Format), f"there is no format {kind!r}; use {', '.join(Format)}")
    calibration.check(config)
    folder, registers, program = Path(folder), register_map(config), calibration.program(config, controls)
    chosen = [kind for kind in Format if kind in (formats or ())]
    writes, blob = registers.writes(program), program_blob(registers, program)
    files: Files = {
        "writes.txt": hex_columns((writes[:, :1], 32), b" ", (writes[:, 1:], 32)),
        "program.blob": blob,
        **program_sources(config.name, blob),
    }
    images, image_files = external_images(config, program, chosen)
    files |= image_files
    tables = []
    for name, words in program.tables.items():
        table = registers.table(name)
        own = _in_formats(f"tables/{name}", words, table.width, chosen or list(Format))
        files |= own
        tables.append(
            {
                "name": name,
                "number": table.number,
                "entries": len(words),
                "bits": table.width,
                "files": list(own),
            }
        )
    counters = config.memory.base_address + config.memory_bytes - config.ageing_address
    manifest = {
        "format_version": 1,
        "core": config.name,
        "fingerprint": registers.register("fingerprint").encode(),
        "writes": len(writes),
        "images": images,
        "reserved": [{"name": "ageing", "address": config.ageing_address, "bytes": counters}]
        * bool(counters),
        "tables": tables,
    }
    files["manifest.json"] = json.dumps(manifest, indent=2) + "\n"
    written = write_folder(folder, files)

    notes = [f"Put {placement(image)} before playing the writes." for image in images]
    if stale := _stale(folder, written, [*program.images]):
        notes.append(f"Left from an earlier export, and now out of date: {', '.join(stale)}")
    return Written(written, notes)


def external_images(
    config: Config, program: Program, formats: Collection[Format] = ()
) -> tuple[list[dict[str, Any]], Files]:
    """The manifest's entries and the files. Raw binary is always among them."""
    entries, bits = [], config.memory.bus_bits
    files: Files = {}
    for name, (address, image) in program.images.items():
        kinds = formats or (list(Format) if len(image) <= _LARGEST_TEXT_IMAGE else [])
        words = np.frombuffer(image, "<u4").reshape(-1, bits // 32)
        own = _in_formats(name, words, bits, dict.fromkeys([Format.bin, *kinds]))
        files |= own
        entry = {"name": name, "address": address, "bytes": len(image), "crc32": zlib.crc32(image)}
        entries.append(entry | {"bits": bits, "files": list(own)})
    return entries, files


def placement(image: dict[str, Any]) -> str:
    return f"{image['files'][0]} ({image['bytes']:,} bytes) in external memory at {image['address']:#010x}"


def _in_formats(stem: str, rows: Words, bits: int, formats: Collection[Format]) -> Files:
    return {f"{stem}.{kind}": memory_file(kind, rows, bits) for kind in formats}


def _stale(folder: Path, written: list[Path], images: list[str]) -> list[str]:
    found = [
        path for kind in Format for stem in (*images, "tables/*") for path in folder.glob(f"{stem}.{kind}")
    ]
    return sorted(path.relative_to(folder).as_posix() for path in set(found) - set(written))
