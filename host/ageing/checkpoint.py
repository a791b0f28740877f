"""A wear history as bytes, kept in two slots so that a write cut short loses nothing but itself."""

import struct
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from math import prod
from pathlib import Path

import numpy as np

from ...spec.ageing.config import AgeingLayout
from ...spec.ageing.formats import COUNT
from ...spec.ageing.history import History
from ...spec.ageing.registers import bank
from ...spec.ageing.words import word_tables
from ...spec.config import Config
from ...spec.errors import InputError, require
from ..files.text import read_bytes
from ..output import write_file

MAGIC = b"UNMW"
VERSION = 1
SLOT_NAMES = ("wear-0.bin", "wear-1.bin")
#: Magic, version, sequence, bytes in all. Every version starts so, and ends with a CRC-32 of the rest.
_FRAME = struct.Struct("<4sIII")
#: The registers ageing_build less its `external` bit, ageing_cells and size, and the number of colours.
_SHAPE = struct.Struct("<IIII")
_CHECKSUM = struct.Struct("<I")
_COUNT_BYTES = COUNT.bits // 8


@dataclass(frozen=True)
class Checkpoint:
    sequence: int
    history: History


def encode(config: Config, checkpoint: Checkpoint) -> bytes:
    history = checkpoint.history
    history.check(AgeingLayout.of(config))
    words = np.concatenate([history.schedule, history.state, history.learnt]).astype("<u4")
    counts = np.concatenate([history.patch_counts.ravel(), history.counts.ravel()]).astype("<u8")
    body = _shape(config) + words.tobytes() + counts.view(np.uint8).reshape(-1, 8)[:, :_COUNT_BYTES].tobytes()
    size = _FRAME.size + len(body) + _CHECKSUM.size
    whole = _FRAME.pack(MAGIC, VERSION, checkpoint.sequence % (1 << 32), size) + body
    return whole + _CHECKSUM.pack(zlib.crc32(whole))


def decode(config: Config, slot: bytes) -> Checkpoint | None:
    """None if the slot is empty, cut short or damaged. Bytes after the checkpoint are ignored.

    A whole checkpoint that this core cannot take raises InputError, so that nobody writes over it.
    """
    if len(slot) < _FRAME.size:
        return None
    magic, version, sequence, size = _FRAME.unpack_from(slot)
    end = size - _CHECKSUM.size
    if magic != MAGIC or not _FRAME.size <= end <= len(slot) - _CHECKSUM.size:
        return None
    if _CHECKSUM.unpack_from(slot, end) != (zlib.crc32(memoryview(slot)[:end]),):
        return None
    require(
        version == VERSION,
        f"the checkpoint has version {version}, and this unmura reads {VERSION}; update it",
    )

    layout = AgeingLayout.of(config)
    tables = word_tables(layout)
    word_counts = 2, tables["state"].depth, tables["learnt"].depth
    cells = layout.rows, layout.columns, layout.colours
    words_at = _FRAME.size + _SHAPE.size
    counts_at = words_at + 4 * sum(word_counts)
    require(
        slot[_FRAME.size : words_at] == _shape(config)
        and end == counts_at + _COUNT_BYTES * (layout.patch_count + prod(cells)),
        "the checkpoint is of a core with another picture or other [ageing] settings; use that core's configuration",
    )
    words = np.frombuffer(slot, "<i4", sum(word_counts), words_at).astype(np.int64)
    schedule, state, learnt = np.split(words, np.cumsum(word_counts[:-1]))
    packed = np.frombuffer(slot, np.uint8, end - counts_at, counts_at).reshape(-1, _COUNT_BYTES)
    patches, counts = np.split(
        np.pad(packed, ((0, 0), (0, 8 - _COUNT_BYTES))).view("<i8"), [layout.patch_count]
    )
    history = History(
        schedule & 0xFFFFFFFF, state, learnt, patches.reshape(layout.colours, -1), counts.reshape(cells)
    )
    return Checkpoint(sequence, history)


def newest(config: Config, slots: Sequence[bytes]) -> tuple[int, Checkpoint] | None:
    """Which of the two slots holds the latest whole checkpoint, and that checkpoint."""
    whole = [(number, found) for number, slot in enumerate(slots) if (found := decode(config, slot))]
    if len(whole) == 2 and (whole[1][1].sequence - whole[0][1].sequence) % (1 << 32) < 1 << 31:
        return whole[1]
    return whole[0] if whole else None


def next_write(config: Config, slots: Sequence[bytes], history: History) -> tuple[int, bytes]:
    """The slot to write `history` to, which is never the latest whole one, and the bytes."""
    latest = newest(config, slots)
    number, sequence = (1 - latest[0], latest[1].sequence + 1) if latest else (0, 0)
    if latest:
        require(
            (history.patch_counts >= latest[1].history.patch_counts).all(),
            "this history is younger than the last checkpoint, which was probably not restored; restore it, "
            "or, for a new panel, remove the old checkpoints",
        )
    return number, encode(config, Checkpoint(sequence, history))


def save_checkpoint(folder: Path | str, config: Config, history: History) -> Path:
    """Writes to the older of the folder's two slots, and returns that file."""
    try:
        number, contents = next_write(config, _slots(Path(folder)), history)
    except InputError as error:
        raise InputError(f"{folder}: {error}") from None
    write_file(path := Path(folder) / SLOT_NAMES[number], contents)
    return path


def load_checkpoint(folder: Path | str, config: Config) -> Checkpoint | None:
    """The latest whole checkpoint, or None if none was ever written."""
    slots = _slots(Path(folder))
    try:
        latest = newest(config, slots)
        require(latest or not slots[1], "both checkpoints are damaged; put a backup back, or remove them")
    except InputError as error:
        raise InputError(f"{folder}: {error}") from None
    return latest[1] if latest else None


def _slots(folder: Path) -> list[bytes]:
    paths = (folder / name for name in SLOT_NAMES)
    return [read_bytes(path) if path.exists() and path.stat().st_size else b"" for path in paths]


def _shape(config: Config) -> bytes:
    registers = {each.name: each.encode() for each in bank(config).registers}
    video, build = config.video, registers["ageing_build"] & ~(1 << 31)
    return _SHAPE.pack(build, registers["ageing_cells"], video.width | video.height << 16, len(video.colours))
