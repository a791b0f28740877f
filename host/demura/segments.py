"""How one segment's ideal gain and offset become codes, and the means and steps that serve a colour best.

The offset is rounded first. The gain then takes up the part of that error that it can: over the greys that a
segment serves, an offset error e is best met by a gain of −e × mean(1 / working), which also lowers the worst
relative error among them. Segments are coded from dark to bright, each starting no lower than the last ended.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ...golden.arithmetic import round_shift
from ...spec.demura.config import DemuraLayout
from ...spec.formats import GAIN, OFFSET, WORKING
from .lines import Lines
from .steps import Scale, choose_scale

#: The floor of a first segment.
NO_FLOOR = -(1 << 24)
#: The jumps to try at the bounds, in deviations of the rounding error there.
_JUMPS = (0, 0.5, 1, 1.5, 2)
_TRIAL_CELLS = 4096
Pair = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Segment:
    index: int
    #: The first and last working value.
    start: int
    last: int
    #: The mean and deviation of GAIN.one / working over the greys served: what an offset is worth in gain.
    lever: float
    lever_deviation: float
    highest_gain: int
    gain: Scale
    offset: Scale
    #: Added to every cell's ideal gain and offset.
    tilt: tuple[int, int] = (0, 0)

    def aim(self, lines: Lines) -> Pair:
        """The coefficients to come near, in codes of GAIN and OFFSET."""
        return _aim(lines, self.index, self.tilt)

    def code(self, aim: Pair, floor: np.ndarray | None) -> Pair:
        """The nearest codes that start at or above `floor`, as far as the fields allow."""
        gain, offset = aim
        offset_codes = self.offset.nearest(offset)
        offsets = self.offset.value(offset_codes)
        gain_codes = self.gain.nearest(gain + self.lever * (offset - offsets.astype(np.float32)))
        gain_codes -= (self.gain.value(gain_codes) > self.highest_gain) & (gain_codes > self.gain.lowest)
        if self.index and floor is not None:
            product = (floor.astype(np.int64) - offsets) * GAIN.one - GAIN.one // 2
            gain_codes = np.maximum(gain_codes, self.gain.at_least(-(-product // self.start)))
            short = floor - at(self.start, (self.gain.value(gain_codes), np.zeros(1, int)))
            offset_codes = np.maximum(offset_codes, self.offset.at_least(short))
        return gain_codes, offset_codes

    def decode(self, codes: Pair) -> Pair:
        return self.gain.value(codes[0]), self.offset.value(codes[1])

    def point(self, pair: Pair) -> Pair:
        """Coordinates in which distance is the rms relative error over the greys served."""
        return pair[0] + self.lever * pair[1], self.lever_deviation * pair[1]

    def error(self, stored: Pair, aim: Pair) -> np.ndarray:
        gain, offset = (one.astype(np.float32) - other for one, other in zip(stored, aim, strict=True))
        along, across = self.point((gain, offset))
        return along * along + across * across


def at(working: int, stored: Pair) -> NDArray[np.int64]:
    """What the core computes for this working value."""
    return round_shift(stored[0].astype(np.int64) * working, GAIN.fraction) + stored[1]


def code_in_turn(segments: list[Segment], lines: Lines) -> Iterator[tuple[Pair, NDArray[np.int64]]]:
    """For each segment: the codes, and how far below the last one's end they start, if at all."""
    floor = np.full(lines.gain.shape[1], NO_FLOOR)
    for segment in segments:
        codes = segment.code(segment.aim(lines), floor)
        yield codes, np.maximum(floor - at(segment.start, segment.decode(codes)), 0)
        floor = at(segment.last, segment.decode(codes))


def plan_segments(
    sample: Lines,
    share: float,
    layout: DemuraLayout,
    colour: int,
    bounds: NDArray[np.int64],
    greys: NDArray[np.float64],
    highest_gain: float,
    offset_scales: list[Scale] | None,
) -> list[Segment]:
    """From a `sample` that is `share` of the cells. The median cell's segments are sure to join."""
    edges = [0, *(int(bound) for bound in bounds), WORKING.highest + 1]
    table = layout.exception_count(colour) // layout.segments, share
    gain_field, offset_field = layout.gain_field(colour), layout.offset_field(colour)
    # With several segments the cap is on the whole line, and one segment's slope may pass it.
    ceiling = int(GAIN.encode(highest_gain)) if layout.segments == 1 else GAIN.highest
    segments = []
    for index in range(layout.segments):
        start, end = edges[index : index + 2]
        served = greys[(greys >= start) & (greys < end)]
        levers = GAIN.one / np.maximum(served if served.size else np.array([(start + end) / 2, end]), 1)
        lever = float(levers.mean())
        gain, offset = _aim(sample, index, (0, 0))
        if offset_scales:
            offsets = offset_scales[index]
        else:
            lowest = offset_field.lowest + layout.exceptions
            offsets = choose_scale(offset, lowest, offset_field.highest, OFFSET, *table)
        refitted = np.minimum(gain + lever * (offset - offsets.value(offsets.nearest(offset))), ceiling)
        gains = choose_scale(refitted, gain_field.lowest, gain_field.highest, GAIN, *table)
        deviation = max(float(levers.std()), 0.02 * lever)
        segments.append(Segment(index, start, end - 1, lever, deviation, ceiling, gains, offsets))
    if len(segments) > 1:
        trial = sample.take(slice(None, None, max(1, sample.gain.shape[1] // _TRIAL_CELLS)))
        segments = _with_best_jumps(segments, trial, float(greys[-1]))
        _join(segments, sample.median())
    return segments


def _aim(lines: Lines, index: int, tilt: tuple[int, int]) -> Pair:
    gain = np.clip(lines.gain[index] * GAIN.one + tilt[0], GAIN.lowest, GAIN.highest)
    return gain, np.clip(lines.offset[index] + tilt[1], OFFSET.lowest, OFFSET.highest)


def _with_best_jumps(segments: list[Segment], trial: Lines, white: float) -> list[Segment]:
    """Rounding only ever upward at the bounds would add up. Slightly flatter segments leave room for it."""
    rounded = [each.decode(each.code(each.aim(trial), None)) for each in segments]
    deviations = [0.0]
    for segment, before, after in zip(segments[1:], rounded, rounded[1:], strict=False):
        deviations.append(
            float(np.quantile(np.abs(at(segment.start, after) - at(segment.start, before)), 0.68))
        )
    deviations.append(0)

    def tilted(jump: float) -> list[Segment]:
        halves = jump * np.array(deviations) / 2
        return [_tilted(each, halves[each.index], -halves[each.index + 1], white) for each in segments]

    def error(tried: list[Segment]) -> float:
        errors = sum(
            plain.error(each.decode(codes), plain.aim(trial))
            for plain, each, (codes, _) in zip(segments, tried, code_in_turn(tried, trial), strict=True)
        )
        return float(np.minimum(errors, np.quantile(errors, 0.99)).mean())

    return min(map(tilted, _JUMPS), key=error)


def _tilted(segment: Segment, at_start: float, at_end: float, white: float) -> Segment:
    slope = (at_end - at_start) / max(min(segment.last, white) - segment.start, 1)
    gain, offset = round(slope * GAIN.one), round(at_start - slope * segment.start)
    return replace(
        segment, tilt=(gain, offset), gain=segment.gain.moved(gain), offset=segment.offset.moved(offset)
    )


def _join(segments: list[Segment], middle: Lines) -> None:
    """Raise means until this cell, the last resort of all others, never steps down."""
    for index in range(1, len(segments)):
        while short := int(list(code_in_turn(segments[: index + 1], middle))[-1][1][0]):
            segment = segments[index]
            if segment.offset.mean < OFFSET.highest:
                segments[index] = replace(segment, offset=segment.offset.moved(short))
            else:
                segments[index] = replace(
                    segment, gain=segment.gain.moved(short * GAIN.one // segment.start + 1)
                )
