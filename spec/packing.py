"""Packing of bit fields into rows of 32-bit words, the form in which tables and stream beats travel."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .formats import ceil_div

Words = NDArray[np.uint32]


def pack(fields: Sequence[tuple[ArrayLike, int]], bits: int = 0) -> Words:
    """Join (values, width) pairs, first lowest, each at most 64 bits wide, and pad to `bits`.

    The result has the values' shape and one more axis, of words. Negative values go in two's complement.
    """
    shape = np.broadcast_shapes(*(np.shape(values) for values, _ in fields))
    total = max(bits, sum(width for _, width in fields))
    words = np.zeros((*shape, ceil_div(total, 32)), np.uint32)
    position = 0
    for values, width in fields:
        for word, shift, done, count in _pieces(position, width):
            piece = np.asarray(values) >> done if done else np.asarray(values)
            words[..., word] |= (piece.astype(np.uint32) & np.uint32((1 << count) - 1)) << np.uint32(shift)
        position += width
    return words


def unpack(words: Words, position: int, width: int, *, signed: bool = False) -> NDArray[np.int64]:
    """One field, at most 63 bits wide, of every row."""
    values = np.zeros(words.shape[:-1], np.int64)
    for word, shift, done, count in _pieces(position, width):
        values |= ((words[..., word] >> np.uint32(shift)) & np.uint32((1 << count) - 1)).astype(
            np.int64
        ) << done
    return values - ((values >> (width - 1) & 1) << width) if signed and width else values


def split(words: Words, bits: int) -> list[tuple[ArrayLike, int]]:
    """Rows of `bits` bits as fields, for packing several rows side by side."""
    return [(words[..., low // 32], min(32, bits - low)) for low in range(0, bits, 32)]


def to_integers(words: Words) -> list[int]:
    return [int.from_bytes(row.tobytes(), "little") for row in words.astype("<u4")]


def _pieces(position: int, width: int) -> list[tuple[int, int, int, int]]:
    """(word, shift in the word, field bits before it, bit count) for each word that a field touches."""
    pieces = []
    done = 0
    while done < width:
        word, shift = divmod(position + done, 32)
        count = min(width - done, 32 - shift)
        pieces.append((word, shift, done, count))
        done += count
    return pieces
