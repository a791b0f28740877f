"""A memory's contents in the formats that simulators and FPGA tools read."""

from enum import StrEnum

import numpy as np

from ...sim.hex_text import hex_columns
from ...spec.packing import Words


class Format(StrEnum):
    """Also the file's suffix."""

    bin = "bin"
    hex = "hex"
    coe = "coe"
    mif = "mif"


def memory_file(kind: Format, rows: Words, bits: int) -> bytes:
    """From entries of `bits` bits, shaped (entries, words)."""
    if kind == Format.bin:
        return rows.astype("<u4").tobytes()
    if kind == Format.hex:
        return hex_columns((rows, bits))
    if kind == Format.coe:
        head = f"; {len(rows)} entries of {bits} bits\n"
        head += "memory_initialization_radix=16;\nmemory_initialization_vector=\n"
        return head.encode() + hex_columns((rows, bits), b",")[:-2] + b";\n"
    head = f"WIDTH={bits};\nDEPTH={len(rows)};\nADDRESS_RADIX=HEX;\nDATA_RADIX=HEX;\nCONTENT BEGIN\n"
    addresses = np.arange(len(rows), dtype=np.uint32)[:, None], len(rows).bit_length()
    return head.encode() + hex_columns(addresses, b" : ", (rows, bits), b";") + b"END;\n"
