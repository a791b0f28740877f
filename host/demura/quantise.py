"""One colour's ideal lines as the codes of a coefficient word and the entries of its exception table."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...spec.demura.config import DemuraLayout
from ...spec.formats import GAIN, OFFSET
from .exceptions import share_entries
from .lines import Lines
from .sampling import chunks, sample_indices
from .segments import NO_FLOOR, Pair, Segment, at, code_in_turn, plan_segments
from .steps import Scale

#: A cell whose segments cannot be joined keeps these shares of its correction, in turn, until they can.
_RETREAT = (1, 0.9, 0.75, 0.5, 0.25, 0)
#: Cells whose fields miss by this much gain all need an entry equally.
_FAR_OFF = 0.05 * GAIN.one


@dataclass(frozen=True)
class Coded:
    gain_codes: np.ndarray  # (segments, cells)
    offset_codes: np.ndarray
    segments: list[Segment]
    exceptions: NDArray[np.int64]  # (entries, 2)


def quantise(
    lines: Lines,
    layout: DemuraLayout,
    colour: int,
    bounds: NDArray[np.int64],
    greys: NDArray[np.float64],
    pages: NDArray[np.int8],
    *,
    highest_gain: float = 4,
    offset_scales: list[Scale] | None = None,
) -> Coded:
    """`greys` are the working values at which errors count. `pages`, each cell's flag bits, is updated."""
    chosen = sample_indices(len(pages))
    sample, share = lines.take(chosen), len(chosen) / len(pages)
    segments = plan_segments(sample, share, layout, colour, bounds, greys, highest_gain, offset_scales)
    coder = _Coder(layout, colour, lines, pages)
    for segment in segments:
        coder.add(segment)
    coder.join_the_rest(segments, sample.median())
    return Coded(coder.gain_codes, coder.offset_codes, segments, coder.table.reshape(-1, 2))


class _Coder:
    """Codes all cells, a segment at a time."""

    def __init__(self, layout: DemuraLayout, colour: int, lines: Lines, pages: NDArray[np.int8]) -> None:
        self._layout, self._colour, self._lines, self._pages = layout, colour, lines, pages
        self.gain_codes = np.zeros(lines.gain.shape, np.int8 if max(layout.gain_bits) <= 8 else np.int16)
        self.offset_codes = np.zeros(lines.gain.shape, np.int8 if max(layout.offset_bits) <= 8 else np.int16)
        page_count = 1 << layout.flag_bits
        self._free_slots = layout.exception_count(colour) // page_count
        self.table = np.tile([GAIN.one, 0], (page_count, self._free_slots, 1))
        self._floor = np.full(len(pages), NO_FLOOR, np.int32)
        self._broken = np.zeros(len(pages), bool)

    def add(self, segment: Segment) -> None:
        index, later = segment.index, self._layout.segments - 1 - segment.index
        # Rounding alone stays within this; a gain that was raised to meet the floor may be a step further.
        rounding = (segment.gain.step * (1.5 if index else 0.5) + 1) ** 2
        rounding += (segment.lever_deviation * (segment.offset.step + 1) / 2) ** 2
        ends = np.empty_like(self._floor)
        outliers, errors = [], []
        for part in chunks(len(ends)):
            aim = segment.aim(self._lines.take(part))
            codes = segment.code(aim, self._floor[part])
            self.gain_codes[index, part], self.offset_codes[index, part] = codes
            stored = segment.decode(codes)
            error = segment.error(stored, aim)
            if index:
                error[at(segment.start, stored) < self._floor[part]] = np.inf
            if later:
                ends[part] = at(segment.last, stored)
            beyond = np.flatnonzero(error > rounding)
            outliers.append(beyond + part.start)
            errors.append(error[beyond])
        cells, error = np.concatenate(outliers), np.concatenate(errors)
        if cells.size and (slots := self._free_slots // (later + 1)):
            served, stored = self._make_exceptions(segment, cells, error, slots)
            ends[cells[served]] = at(segment.last, stored)
            error[served] = 0
        self._broken[cells[np.isinf(error)]] = True
        self._floor = ends

    def _make_exceptions(
        self, segment: Segment, cells: NDArray[np.intp], errors: np.ndarray, slots: int
    ) -> tuple[NDArray[np.bool_], Pair]:
        """Which of these cells an entry serves better than their fields do, and the coefficients of those."""
        aim, floor = segment.aim(self._lines.take(cells)), self._floor[cells]
        points = np.column_stack(segment.point((aim[0].astype(np.float64), aim[1].astype(np.float64))))
        # A cell just out of range loses little without an entry, and the same error is worse in a low gain.
        needs = np.minimum(errors.astype(np.float64), _FAR_OFF**2) / np.maximum(aim[0], GAIN.one / 8) ** 2
        entries, chosen = share_entries(points, needs, self._pages[cells], len(self.table), slots)
        offsets = OFFSET.encode(entries[:, 1] / segment.lever_deviation)
        gains = np.clip(np.rint(entries[:, 0] - segment.lever * offsets), 0, segment.highest_gain).astype(int)
        if segment.index:
            np.maximum.at(offsets, chosen, floor - at(segment.start, (gains[chosen], np.zeros(1, int))))
            offsets = np.minimum(offsets, OFFSET.highest)
        stored = gains[chosen], offsets[chosen]
        served = (segment.error(stored, aim) < errors) & (at(segment.start, stored) >= floor)

        page, slot = np.divmod(chosen[served], slots)
        first, used = self.table.shape[1] - self._free_slots, int(slot.max(initial=-1)) + 1
        self.table[:, first : first + used] = np.column_stack([gains, offsets]).reshape(-1, slots, 2)[
            :, :used
        ]
        self._free_slots -= used
        # The slot is the gain field's low bits, and the field is signed.
        field, where = self._layout.gain_field(self._colour), (segment.index, cells[served])
        slot += first
        self.gain_codes[where] = np.where(slot > field.highest, slot - (1 << field.bits), slot)
        self.offset_codes[where] = self._layout.offset_field(self._colour).lowest
        self._pages[cells[served]] = page
        return served, (stored[0][served], stored[1][served])

    def join_the_rest(self, segments: list[Segment], middle: Lines) -> None:
        """Recode the cells that still step down somewhere, ever nearer to the middle cell, which does not."""
        cells = np.flatnonzero(self._broken)
        for kept in _RETREAT:
            own = self._lines.take(cells)
            gain = middle.gain + kept * (own.gain - middle.gain)
            offset = middle.offset + kept * (own.offset - middle.offset)
            broken = np.zeros(len(cells), bool)
            for index, (codes, short) in enumerate(code_in_turn(segments, Lines(gain, offset))):
                self.gain_codes[index, cells], self.offset_codes[index, cells] = codes
                broken |= short > 0
            cells = cells[broken]
