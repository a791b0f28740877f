"""Pictures and panel-sized maps, read and written with every bit kept."""

import codecs
import io
import logging
import math
import struct
import warnings
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...spec.errors import InputError, require
from . import netpbm
from .tables import read_table
from .text import read_bytes, read_text

MAX_PIXELS = 300_000_000
TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".asc")
PICTURE_SUFFIXES = (".png", ".tif", ".tiff", ".pgm", ".ppm", ".pnm")
#: What `read_image` reads. `encode_image` writes these, except tables.
IMAGE_SUFFIXES = (*PICTURE_SUFFIXES, ".npy", *TABLE_SUFFIXES)
_MAX_CHANNELS = 4
_EXPOSURE_TAG = 33434
_EXIF_TAG = 34665


@dataclass(frozen=True)
class Image:
    #: The stored values, shaped (H, W) or (H, W, C), alpha included. A .npy may also be (N, H, W, C).
    pixels: np.ndarray
    #: The value that stands for white. None for floating point, .npy and tables, which have none.
    full_scale: int | None = None
    #: The exposure time, where the file records one.
    exposure_seconds: float | None = None


def read_image(path: Path) -> Image:
    """PNG, TIFF, PGM/PPM and .npy are known by their contents; tables by their suffix."""
    path = Path(path)
    start = read_bytes(path, 8)
    require(start, f"{path}: is empty; save or copy it again")
    for kind, marks, reader in _FORMATS:
        if start.startswith(marks) and not (kind == "PGM/PPM" and path.suffix.lower() in TABLE_SUFFIXES):
            with _one_message(path, kind):
                return reader(path)
    if path.suffix.lower() in TABLE_SUFFIXES:
        return _read_grid(path)
    if start.startswith((codecs.BOM_UTF8 + b"P", codecs.BOM_UTF16_LE + b"P", codecs.BOM_UTF16_BE + b"\0P")):
        with _one_message(path, "PGM/PPM"):
            return _decode_netpbm(read_text(path).encode())
    if start.startswith(b"\xff\xd8"):
        raise InputError(f"{path}: is a JPEG, which does not keep exact values; save it as TIFF or PNG")
    raise InputError(
        f"{path}: is not a PNG, TIFF, PGM/PPM or .npy file, or its start is damaged; save it as one"
    )


def encode_image(suffix: str, pixels: np.ndarray, bits: int) -> bytes:
    """A file's contents, from codes of `bits` bits shaped (H, W) or (H, W, C).

    .npy and PGM/PPM (whose maximum says how many bits there are) hold the codes as they are. PNG and TIFF
    hold them scaled to the full scale of 8 or 16 bits, from which `to_codes` gives them back exactly.
    """
    suffix = suffix.lower()
    buffer = io.BytesIO()
    if suffix == ".npy":
        np.save(buffer, pixels, allow_pickle=False)
        return buffer.getvalue()
    require(suffix in PICTURE_SUFFIXES, f"cannot write {suffix!r} files; use .png, .tif, .pgm, .ppm or .npy")
    require(pixels.ndim in (2, 3), f"a {suffix} file holds one frame; use .npy for several")
    if pixels.ndim == 3 and pixels.shape[2] == 1:
        pixels = pixels[..., 0]
    if suffix in (".pgm", ".ppm", ".pnm"):
        require(
            pixels.shape[2:] in ((), (3,)),
            f"a {suffix} file cannot hold four colours; use .png, .tif or .npy",
        )
        return netpbm.encode(pixels, (1 << bits) - 1)
    stored = np.uint8 if bits <= 8 else np.uint16
    scaled = np.ascontiguousarray(_rescaled(pixels, (1 << bits) - 1, np.iinfo(stored).max), stored)
    if suffix == ".png":
        import imagecodecs

        return bytes(imagecodecs.png_encode(scaled))
    import tifffile

    photometric = "rgb" if scaled.ndim == 3 else "minisblack"
    tifffile.imwrite(buffer, scaled, photometric=photometric, compression="zlib", metadata=None)
    return buffer.getvalue()


def to_codes(pixels: np.ndarray, full_scale: int, bits: int) -> np.ndarray:
    """Stored whole numbers as the nearest codes of `bits` bits, full scale to full scale."""
    return _rescaled(pixels, full_scale, (1 << bits) - 1).astype(np.uint16)


def _rescaled(pixels: np.ndarray, old: int, new: int) -> np.ndarray:
    return (2 * pixels.astype(np.int64) * new + old) // (2 * old)


class _Complaints(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.ERROR)
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.messages.append(record.getMessage())


@contextmanager
def _one_message(path: Path, kind: str) -> Iterator[None]:
    """Decoders meet damage with exceptions of every type, and with log lines. All become one InputError."""
    complaints = _Complaints()
    loggers = {logger: logger.propagate for logger in map(logging.getLogger, ("tifffile", "imagecodecs"))}
    for logger in loggers:
        logger.addHandler(complaints)
        logger.propagate = False
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
        if complaints.messages:
            raise ValueError("its directory of tags is broken")
    except InputError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:120] or type(error).__name__
        raise InputError(
            f"{path}: this {kind} file is truncated or damaged ({cause}); save or copy it again"
        ) from None
    finally:
        for logger, propagate in loggers.items():
            logger.removeHandler(complaints)
            logger.propagate = propagate


def _check_size(path: Path, sides: Sequence[int], channels: int = 1) -> None:
    pixels = math.prod(sides)
    shown = "×".join(map(str, sides))
    require(
        pixels <= MAX_PIXELS,
        f"{path}: at {shown} it is too large ({pixels / 1e6:,.0f} megapixels, over the limit of "
        f"{MAX_PIXELS // 10**6} megapixels); crop or bin it",
    )
    require(min(*sides, channels) > 0, f"{path}: has no pixels ({shown}); save it again")
    require(channels <= _MAX_CHANNELS, f"{path}: has {channels} channels; save it as grey, RGB or RGBW")


def _read_png(path: Path) -> Image:
    import imagecodecs

    start = read_bytes(path, 24)
    if len(start) == 24 and start[12:16] == b"IHDR":
        _check_size(path, struct.unpack(">II", start[16:]))
    pixels = imagecodecs.png_decode(_png_pixel_chunks(read_bytes(path)))
    # Greys of 1, 2 or 4 bits and palettes arrive as 8 bits.
    return Image(pixels, np.iinfo(pixels.dtype).max)


def _png_pixel_chunks(data: bytes) -> bytes:
    """The file, checked to its end, without the gamma and transparency that would alter its values."""
    view = memoryview(data)
    kept, at = [view[:8]], 8
    while True:
        length, name = struct.unpack_from(">I4s", data, at) if at + 12 <= len(data) else (0, b"")
        end = at + 12 + length
        if end > len(data):
            raise ValueError("it ends early")
        if at == 8 and name != b"IHDR":
            raise ValueError("its header is missing")
        if name in (b"IHDR", b"PLTE", b"IDAT", b"IEND"):
            if zlib.crc32(view[at + 4 : end - 4]) != int.from_bytes(view[end - 4 : end]):
                raise ValueError("a checksum is wrong")
            kept.append(view[at:end])
        if name == b"IEND":
            return b"".join(kept)
        at = end


def _read_tiff(path: Path) -> Image:
    import tifffile

    with tifffile.TiffFile(path) as file:
        page = file.pages.first
        _check_size(path, (page.imagewidth, page.imagelength), page.samplesperpixel)
        if page.imagedepth != 1 or page.tilewidth * page.tilelength * page.tiledepth > MAX_PIXELS:
            raise ValueError("its tiles are of an impossible size")
        pieces = list(zip(page.dataoffsets, page.databytecounts, strict=True))
        if any(offset + count > file.filehandle.size for offset, count in pieces):
            raise ValueError("it ends early")
        # The library would fill the gaps with zeros.
        if len(pieces) < math.prod(page.chunked) or not all(offset and count for offset, count in pieces):
            raise ValueError("part of the picture is missing")
        require(
            not any(other.shape == page.shape for other in file.pages[1:2]),
            f"{path}: holds several pictures; save each in a file of its own",
        )
        pixels = page.asarray(maxworkers=1)
        if page.axes.startswith("S"):
            pixels = np.moveaxis(pixels, 0, -1)
        if pixels.dtype.kind not in "buif" or pixels.ndim not in (2, 3):
            raise ValueError("its samples are of an unknown kind")
        exposure = _tiff_exposure(
            {tag.code: tag.value for tag in page.tags if tag.code in (_EXPOSURE_TAG, _EXIF_TAG)}
        )
        if pixels.dtype.kind == "f":
            return Image(pixels, None, exposure)
        if page.photometric == tifffile.PHOTOMETRIC.PALETTE and page.colormap is not None:
            return Image(page.colormap.T[pixels.astype(np.intp)], 0xFFFF, exposure)
        bits = int(np.max(page.bitspersample)) - (pixels.dtype.kind == "i")
        pixels = pixels.astype(np.uint8) if pixels.dtype.kind == "b" else pixels
        if page.photometric == tifffile.PHOTOMETRIC.MINISWHITE and "PhotometricInterpretation" in page.tags:
            pixels = (1 << bits) - 1 - pixels
        return Image(pixels, (1 << bits) - 1, exposure)


def _tiff_exposure(tags: dict[int, object]) -> float | None:
    exif = tags.get(_EXIF_TAG)
    match exif.get("ExposureTime") if isinstance(exif, dict) else tags.get(_EXPOSURE_TAG):
        case (int(numerator), int(denominator)) if numerator > 0 and denominator > 0:
            return numerator / denominator
    return None


def _read_netpbm(path: Path) -> Image:
    _check_size(path, netpbm.parse_header(read_bytes(path, 1 << 16)).shape[1::-1])
    return _decode_netpbm(read_bytes(path))


def _decode_netpbm(data: bytes) -> Image:
    header = netpbm.parse_header(data)
    return Image(netpbm.decode(data, header), header.maximum)


def _read_npy(path: Path) -> Image:
    with path.open("rb") as file:
        version = np.lib.format.read_magic(file)
        read_header = (
            np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
        )
        shape, _, dtype = read_header(file)
        require(
            dtype.kind in "buif",
            f"{path}: holds {dtype.name} values, not plain numbers; save a numeric array",
        )
        require(
            2 <= len(shape) <= 4,
            f"{path}: its shape is {shape}; save (height, width) or (height, width, colours)",
        )
        has_colours = len(shape) > 2 and shape[-1] <= _MAX_CHANNELS
        _check_size(path, shape[-2::-1] if has_colours else shape[::-1], shape[-1] if has_colours else 1)
        if file.tell() + math.prod(shape) * dtype.itemsize > path.stat().st_size:
            raise ValueError("it ends early")
        file.seek(0)
        pixels = np.lib.format.read_array(file, allow_pickle=False)
    return Image(pixels.astype(np.uint8 if dtype.kind == "b" else dtype.newbyteorder("="), copy=False))


def _read_grid(path: Path) -> Image:
    table = read_table(path)
    columns = table.number_columns()
    require(
        columns and len(table), f"{path}: holds no table of numbers; give a row of the panel on each line"
    )
    values = table.numbers(columns if len(columns) < table.width else None, allow_missing=True)
    numbered_rows = (
        len(columns) > 1
        and columns[0] == 0
        and any(np.array_equal(values[:, 0], np.arange(len(table)) + n) for n in (0, 1))
    )
    if numbered_rows and table.header and table.header[0].lower() in ("", "row", "y", "y/x", "y\\x", "index"):
        values = values[:, 1:]
    return Image(values)


_FORMATS: tuple[tuple[str, tuple[bytes, ...], Callable[[Path], Image]], ...] = (
    ("PNG", (b"\x89PNG",), _read_png),
    ("TIFF", (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), _read_tiff),
    ("PGM/PPM", (b"P2", b"P3", b"P5", b"P6"), _read_netpbm),
    (".npy", (b"\x93NUMPY",), _read_npy),
)
