"""Video with malformed frames in it, and where the rules of framing put each beat."""

from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from tb.stimulus import random_frames
from unmura.sim.beats import IDLE_SHIFT, LAST, USER, to_beats

FRAMING_ERRORS = ("short_line", "long_line", "short_frame", "long_frame")


def whole_frames(video, rng, count, *, line_blanking=0, frame_blanking=0):
    """Beats shaped (frames, beats, words), with noise in the lanes beyond the picture's edge."""
    padded = replace(video, width=video.beats_per_line * video.pixels_per_clock)
    frames = random_frames(padded, rng, count)
    beats = to_beats(
        padded, frames, video.input_bits, line_blanking=line_blanking, frame_blanking=frame_blanking
    )
    return beats.reshape(count, video.beats_per_frame, -1)


def random_stream(video, rng, count, malformed, **blanking):
    """`count` frames, each spoilt with the chance `malformed`. The last is whole."""
    frames = list(whole_frames(video, rng, count, **blanking))
    for number in np.flatnonzero(rng.random(count - 1) < malformed):
        frames[number] = _spoilt(video, rng, frames[number])
    return np.concatenate(frames)


def _spoilt(video, rng, frame):
    # Faults at the very edges of a frame are the ones that logic gets wrong.
    line = video.beats_per_line
    at = int(rng.choice([0, line - 1, len(frame) - line, len(frame) - 1, *rng.integers(len(frame), size=3)]))
    line_end = at // line * line + line - 1
    match rng.integers(5):
        case 0:
            frame[at, -1] |= LAST
            frame = np.delete(frame, np.s_[at + 1 : line_end + 1], axis=0)
        case 1:
            frame[line_end, -1] &= ~np.uint32(LAST)
        case 2:
            frame = frame[: at + 1]
        case 3:
            extra = frame[: at + 1].copy()
            extra[0, -1] &= ~np.uint32(USER)
            frame = np.concatenate([frame, extra])
        case 4:
            frame[rng.integers(len(frame), size=4), -1] ^= rng.integers(1, 4, 4, np.uint32)
            frame[0, -1] |= USER
    if rng.random() < 0.5:
        frame[min(at + 1, len(frame) - 1), -1] |= int(rng.integers(12)) << IDLE_SHIFT
    return frame


@dataclass(frozen=True)
class Span:
    """The beats from one tuser to the next. The first `placed` of them have a known position."""

    start: int
    stop: int
    placed: int
    whole_lines: int
    error: str | None


def spans(video, flags):
    """Of a stream that begins between frames, or just after a reset."""
    starts = np.flatnonzero(flags & USER).tolist()
    if len(flags) and starts[:1] != [0]:
        yield Span(0, starts[0] if starts else len(flags), 0, 0, None)
    line, size = video.beats_per_line, video.beats_per_frame
    last, line_ends = (flags & LAST).astype(bool), np.arange(size) % line == line - 1
    for start, stop in zip(starts, [*starts[1:], len(flags)], strict=False):
        length = min(stop - start, size)
        wrong = last[start : start + length] != line_ends[:length]
        if wrong.any():
            at = int(wrong.argmax())
            yield Span(start, stop, at + 1, at // line, "short_line" if last[start + at] else "long_line")
        else:
            error = None if stop - start == size else "short_frame" if length < size else "long_frame"
            yield Span(start, stop, length, length // line, error)
