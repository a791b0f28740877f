"""Rows of words as hex text, as $readmemh and FPGA tools read it."""

import numpy as np

from ..spec.formats import ceil_div
from ..spec.packing import Words


def hex_columns(*parts: tuple[Words, int] | bytes) -> bytes:
    """A line for each row. A part is fixed text, or rows of words and how many of their bits to show."""
    count = next(len(part[0]) for part in parts if isinstance(part, tuple))
    columns = []
    for part in (*parts, b"\n"):
        if isinstance(part, bytes):
            columns.append(np.broadcast_to(np.frombuffer(part, np.uint8), (count, len(part))))
        else:
            rows, bits = part
            digits = np.frombuffer(rows[:, ::-1].astype(">u4").tobytes().hex().encode(), np.uint8)
            columns.append(digits.reshape(count, -1)[:, -ceil_div(bits, 4) :])
    return np.hstack(columns).tobytes()
