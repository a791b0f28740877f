"""The calibration file: a fixed header, then MessagePack.

| bytes | holds                                                             |
| 8     | "UNMURA\\r\\n"                                                    |
| 4     | the format version, little-endian                                 |
| 32    | SHA-256 of everything after it                                    |
| rest  | {"fits": {section: {key: value}}, "calibration": {section: {…}}}  |

An array is a map of "dtype", "shape" and "data", its bytes in C order. Nothing in the file is ever run.
"""

import hashlib
import struct
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from ...spec.calibration import SECTIONS, Calibration
from ...spec.config import Config
from ...spec.errors import InputError
from ...spec.stored import Stored
from ..output import write_file
from .text import read_bytes

FORMAT_VERSION = 1
_MAGIC = b"UNMURA\r\n"
_HEADER = struct.Struct("<8sI32s")


class CalibrationFile(msgspec.Struct):
    #: For each section, the configuration's settings that it was made for.
    fits: dict[str, dict[str, Any]]
    calibration: Calibration


def read_calibration(path: Path | str) -> CalibrationFile:
    """The file's contents, whatever configuration they fit."""
    contents = read_bytes(Path(path))
    if not contents or not _MAGIC.startswith(contents[: len(_MAGIC)]):
        raise InputError(f"{path}: is not a calibration file; `unmura fit` makes one")
    damaged = f"{path}: is damaged or cut short; restore it from a copy, or delete it and fit again"
    if len(contents) < _HEADER.size:
        raise InputError(damaged)
    _, version, checksum = _HEADER.unpack_from(contents)
    body = memoryview(contents)[_HEADER.size :]
    if hashlib.sha256(body).digest() != checksum or version < 1:
        raise InputError(damaged)
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path}: has format version {version}, so it is damaged or needs a newer unmura; upgrade"
        )
    try:
        return msgspec.msgpack.decode(body, type=CalibrationFile, dec_hook=_decode_array)
    except msgspec.DecodeError as error:
        raise InputError(f"{damaged} ({error})") from None


def stored_version(path: Path | str) -> int:
    """The format version of a file that `read_calibration` accepts."""
    return _HEADER.unpack(read_bytes(Path(path), _HEADER.size))[1]


def load_calibration(path: Path | str, config: Config) -> Calibration:
    """The sections for the blocks that `config` builds. They must have been made for it."""
    stored = read_calibration(path)
    present = [name for name in SECTIONS if getattr(stored.calibration, name) is not None]
    used = [name for name in present if name in config.blocks]
    if present and not used:
        raise InputError(
            f"{path}: was made for another configuration, with [{'], ['.join(present)}]; add that table, or fit again"
        )
    for name in used:
        _check_fit(path, stored, name, config, f"use that configuration, or run `unmura fit {name}` again")
    calibration = Calibration(**{name: getattr(stored.calibration, name) for name in used})
    try:
        calibration.check(config)
    except InputError as error:
        raise InputError(f"{path}: cannot be used: {error}; fit again") from None
    return calibration


def check_updatable(path: Path | str, config: Config) -> None:
    """Refuses a file that fitting into would spoil: a damaged one, or one that is another panel's."""
    _existing(Path(path), config)


def update_calibration(path: Path | str, config: Config, **sections: Stored) -> None:
    """Replaces the given sections and keeps the rest. The file is created if need be, and written atomically."""
    stored = _existing(Path(path), config)
    msgspec.structs.replace(Calibration(), **sections).check(config)
    stored.calibration = msgspec.structs.replace(stored.calibration, **sections)
    stored.fits |= {name: config.stored_keys(name) for name in sections}
    body = msgspec.msgpack.encode(stored, enc_hook=_encode_array)
    write_file(Path(path), _HEADER.pack(_MAGIC, FORMAT_VERSION, hashlib.sha256(body).digest()) + body)


def _existing(path: Path, config: Config) -> CalibrationFile:
    if not path.exists() or (path.is_file() and path.stat().st_size == 0):
        return CalibrationFile({}, Calibration())
    stored = read_calibration(path)
    for name in stored.fits:
        _check_fit(path, stored, name, config, "write to a new file, or delete this one", only_picture=True)
    return stored


def _check_fit(
    path: Path | str,
    stored: CalibrationFile,
    section: str,
    config: Config,
    mend: str,
    *,
    only_picture: bool = False,
) -> None:
    wanted = config.picture_keys() if only_picture else config.stored_keys(section)
    for key, made_for in stored.fits.get(section, {}).items():
        was, now = (msgspec.json.encode(value).decode() for value in (made_for, wanted.get(key, made_for)))
        if was != now:
            raise InputError(
                f"{path}: its {section} section was made for another configuration, "
                f"with {key} = {was} and not {now}; {mend}"
            )


def _encode_array(value: object) -> object:
    if isinstance(value, np.generic):
        return value.item()
    if not isinstance(value, np.ndarray):
        raise TypeError(f"a calibration cannot hold {type(value).__name__}")
    little = value.astype(value.dtype.newbyteorder("<"), copy=False)
    return {"dtype": little.dtype.str, "shape": little.shape, "data": little.tobytes()}


def _decode_array(kind: type, stored: Any) -> np.ndarray:
    if not isinstance(stored, dict) or set(stored) != {"dtype", "shape", "data"}:
        raise ValueError("an array is expected")
    dtype = np.dtype(str(stored["dtype"]))
    if dtype.kind not in "biuf":
        raise ValueError("an array holds something other than numbers")
    return np.frombuffer(stored["data"], dtype).reshape(stored["shape"])
