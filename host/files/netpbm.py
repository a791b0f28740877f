"""PGM and PPM, binary and plain, with any maximum. Values are never rescaled."""

import re
from dataclasses import dataclass

import numpy as np

_GAP = rb"(?:\s|#[^\r\n]*[\r\n])+"
_HEADER = re.compile(rb"P([2356])" + (_GAP + rb"(\d{1,12})") * 3 + rb"(?:#[^\r\n]*)?\s")


@dataclass(frozen=True)
class Header:
    plain: bool
    shape: tuple[int, ...]
    maximum: int
    length: int


def parse_header(data: bytes) -> Header:
    found = _HEADER.match(data)
    if not found:
        raise ValueError("its header is incomplete")
    kind, width, height, maximum = map(int, found.groups())
    if not 0 < maximum <= 0xFFFF:
        raise ValueError(f"its maximum, {maximum}, is not from 1 to 65535")
    return Header(kind < 5, (height, width, 3) if kind % 3 == 0 else (height, width), maximum, found.end())


def decode(data: bytes, header: Header) -> np.ndarray:
    count = int(np.prod(header.shape))
    stored = np.dtype(">u2" if header.maximum > 0xFF else "u1")
    if header.plain:
        text = re.sub(rb"#[^\r\n]*", b"", data[header.length :])
        if re.search(rb"[^\d\s]|\d{10}", text):
            raise ValueError("it holds something other than pixel values")
        values = np.fromstring(text, np.int64, sep=" ") if text.strip() else np.empty(0, np.int64)
    else:
        start, spare = header.length, len(data) - header.length - count * stored.itemsize
        # A header written in text mode on Windows ends in two bytes, not one.
        start += spare == 1 and data[start - 1 : start + 1] == b"\r\n"
        values = np.frombuffer(data, stored, min(count, (len(data) - start) // stored.itemsize), start)
    if values.size != count:
        raise ValueError(f"it holds {values.size:,} values where its header says {count:,}")
    if values.max() > header.maximum:
        raise ValueError(f"it holds {values.max()}, above its maximum of {header.maximum}")
    return values.astype(stored.newbyteorder("=")).reshape(header.shape)


def encode(pixels: np.ndarray, maximum: int) -> bytes:
    height, width = pixels.shape[:2]
    header = f"P{6 if pixels.ndim == 3 else 5}\n{width} {height}\n{maximum}\n"
    return header.encode() + pixels.astype(">u2" if maximum > 0xFF else "u1").tobytes()
