"""A panel's demura coefficients, as codes.

    gain   = gain_mean   + gain_code   × gain_step       saturated to GAIN
    offset = offset_mean + offset_code × offset_step     saturated to OFFSET
    y      = round(x × gain) + offset

A subpixel uses segment s when its working value x has reached s of its colour's bounds. Bounds apply to x
and not to the input code, so a ramp that is monotonic at one brightness stays so at every other.
"""

from typing import Any

import msgspec
import numpy as np

from ..curves import Curves
from ..errors import require
from ..formats import GAIN, OFFSET, WORKING, Fixed
from ..packing import Words, pack
from ..program import Program
from ..stored import Stored, check_codes
from .config import DemuraLayout

#: A step between neighbouring codes of a field, in units of GAIN or OFFSET.
STEP = Fixed(15)


class DemuraCalibration(Stored, frozen=True):
    curves: Curves
    gain_codes: np.ndarray  # (rows, columns, colours, segments), signed
    offset_codes: np.ndarray  # the same shape
    flags: np.ndarray  # (rows, columns): the page of the exception table
    gain_mean: np.ndarray  # (colours, segments), GAIN
    gain_step: np.ndarray  # (colours, segments), STEP
    offset_mean: np.ndarray  # (colours, segments), OFFSET
    offset_step: np.ndarray  # (colours, segments), STEP
    bounds: np.ndarray  # (colours, segments − 1), WORKING, never falling
    exceptions: tuple[np.ndarray, ...]  # for each colour (exception_count, 2): GAIN, OFFSET
    #: What the fit aimed at and found, for people. The core does not use it.
    notes: dict[str, Any] = msgspec.field(default_factory=dict)

    def check(self, layout: DemuraLayout) -> None:
        self.curves.check(layout.video)
        colours, cells = len(layout.video.colours), layout.grid.shape
        pairs = (colours, layout.segments)
        shape: tuple[int, ...]
        for name, array, shape, number in (
            ("gain_codes", self.gain_codes, (*cells, *pairs), OFFSET),
            ("offset_codes", self.offset_codes, (*cells, *pairs), OFFSET),
            ("flags", self.flags, cells, Fixed(layout.flag_bits)),
            ("gain_mean", self.gain_mean, pairs, GAIN),
            ("gain_step", self.gain_step, pairs, STEP),
            ("offset_mean", self.offset_mean, pairs, OFFSET),
            ("offset_step", self.offset_step, pairs, STEP),
            ("bounds", self.bounds, (colours, layout.segments - 1), WORKING),
        ):
            check_codes(name, array, shape, number.lowest, number.highest)
        require((self.bounds[:, 1:] >= self.bounds[:, :-1]).all(), "the segments' bounds fall")
        require(len(self.exceptions) == colours, "each colour needs its own exception table")
        for colour, table in enumerate(self.exceptions):
            count, fields = layout.exception_count(colour), (*cells, layout.segments)
            require(
                table.shape == (count, 2), f"an exception table is shaped {table.shape}, not {(count, 2)}"
            )
            for name, array, shape, number in (
                ("gain_codes", self.gain_codes[:, :, colour], fields, layout.gain_field(colour)),
                ("offset_codes", self.offset_codes[:, :, colour], fields, layout.offset_field(colour)),
                ("an exception's gain", table[:, 0], (count,), GAIN),
                ("an exception's offset", table[:, 1], (count,), OFFSET),
            ):
                check_codes(name, array, shape, number.lowest, number.highest)

    def words(self, layout: DemuraLayout) -> Words:
        """The coefficient words, shaped (rows, columns, 32-bit words)."""
        fields = [
            (codes[:, :, colour, segment], bits[colour])
            for colour in range(len(layout.video.colours))
            for segment in range(layout.segments)
            for codes, bits in ((self.offset_codes, layout.offset_bits), (self.gain_codes, layout.gain_bits))
        ]
        return pack([*fields, (self.flags, layout.flag_bits)])

    def program(self, layout: DemuraLayout, bus_bits: int, address: int) -> Program:
        """Everything but the curves. An external table is placed at `address`."""
        program = Program()
        if layout.external:
            program.images["demura"] = address, layout.grid.image(self.words(layout), bus_bits)
            program.registers["demura_base"] = {"value": address}
        else:
            program.tables["demura_coefficients"] = layout.grid.entries(self.words(layout))
        for index, colour in enumerate(layout.video.colours):
            if layout.exceptions:
                gain, offset = self.exceptions[index].T
                program.tables[f"demura_exceptions_{colour}"] = pack(
                    [(gain, GAIN.bits), (offset, OFFSET.bits)]
                )
            for segment in range(layout.segments):
                at = index, segment
                program.registers |= {
                    f"demura_gain_{colour}{segment}": {
                        "mean": self.gain_mean[at],
                        "step": self.gain_step[at],
                    },
                    f"demura_offset_{colour}{segment}": {
                        "mean": self.offset_mean[at],
                        "step": self.offset_step[at],
                    },
                }
                if segment:
                    program.registers[f"demura_bound_{colour}{segment}"] = {
                        "value": self.bounds[index, segment - 1]
                    }
        return program

    def summary(self) -> dict[str, Any]:
        rows, columns, _, segments = self.gain_codes.shape
        return {
            "cells": [columns, rows],
            "segments": segments,
            "gain_mean": GAIN.decode(self.gain_mean).round(4).tolist(),
            "gain_step": GAIN.decode(self.gain_step).round(5).tolist(),
            "offset_mean": self.offset_mean.tolist(),
            "offset_step": self.offset_step.tolist(),
            **self.notes,
        }
