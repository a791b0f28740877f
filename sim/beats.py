"""Frames as stream beats and back. A row of beats is tdata's 32-bit words, then one word of flags."""

import numpy as np

from ..spec.packing import Words, pack, unpack
from ..spec.video import Video

USER, LAST = 1, 2
#: Above this bit of the flags word: idle clocks before the beat is offered.
IDLE_SHIFT = 8


def to_beats(
    video: Video, frames: np.ndarray, bits: int, *, line_blanking: int = 0, frame_blanking: int = 0
) -> Words:
    """From codes shaped (frames, height, width, colours)."""
    count, lanes, colours = len(frames), video.pixels_per_clock, len(video.colours)
    padded = np.zeros((count, video.height, video.beats_per_line * lanes, colours), np.uint16)
    padded[:, :, : video.width] = frames
    order = [video.colours.index(name) for name in video.component_order]
    components = padded.reshape(-1, lanes, colours)
    tdata = pack([(components[:, lane, colour], bits) for lane in range(lanes) for colour in order])
    flags = np.zeros((count, video.height, video.beats_per_line), np.uint32)
    flags[:, 1:, 0] = line_blanking << IDLE_SHIFT
    flags[:, 0, 0] = USER | frame_blanking << IDLE_SHIFT
    flags[:, :, -1] |= LAST
    return np.column_stack([tdata, flags.ravel()])


def to_pixels(video: Video, beats: Words, bits: int) -> np.ndarray:
    """Codes shaped (beats, lanes, colours), whatever the flags."""
    codes = np.empty((len(beats), video.pixels_per_clock, len(video.colours)), np.uint16)
    for lane, colour in np.ndindex(codes.shape[1:]):
        codes[:, lane, colour] = unpack(beats, video.component_position(lane, colour) * bits, bits)
    return codes


def to_frames(video: Video, beats: Words, bits: int) -> np.ndarray:
    """Whole frames. Raises ValueError if tuser, tlast or any padding is not as it should be."""
    if len(beats) % video.beats_per_frame:
        raise ValueError(f"{len(beats)} beats are not whole frames of {video.beats_per_frame}")
    padded_width = video.beats_per_line * video.pixels_per_clock
    frames = to_pixels(video, beats, bits).reshape(-1, video.height, padded_width, len(video.colours))
    frames = frames[:, :, : video.width]
    wrong = np.flatnonzero((to_beats(video, frames, bits) != beats).any(axis=1))
    if len(wrong):
        raise ValueError(f"beat {wrong[0]} has the wrong tuser, tlast or padding")
    return frames
