"""Writing results so that a failure leaves earlier ones untouched."""

import os
import secrets
from collections.abc import Mapping
from pathlib import Path

from ..spec.errors import InputError


def write_files(files: Mapping[Path, bytes | str]) -> None:
    """Write every file in full beside its place, and only then move them all in."""
    staged: dict[Path, Path] = {}
    path = None
    try:
        for path, contents in files.items():
            if path.is_dir():
                raise InputError(f"{path}: is a folder; give the name of a file to write")
            path.parent.mkdir(parents=True, exist_ok=True)
            staged[path] = path.with_name(f".{secrets.token_hex(6)}.part")
            with staged[path].open("wb") as file:
                file.write(contents.encode() if isinstance(contents, str) else contents)
                file.flush()
                os.fsync(file.fileno())
        for path, temporary in staged.items():
            temporary.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}); choose another place") from error
    finally:
        for temporary in staged.values():
            temporary.unlink(missing_ok=True)


def write_file(path: Path, contents: bytes | str) -> None:
    write_files({path: contents})


def write_folder(folder: Path, files: Mapping[str, bytes | str]) -> list[Path]:
    placed = {folder / name: contents for name, contents in files.items()}
    write_files(placed)
    return list(placed)
