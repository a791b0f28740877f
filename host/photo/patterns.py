"""What to show on the panel and photograph."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from ...golden.curves import rescale
from ...spec.config import Config
from ...spec.errors import require
from ...spec.video import COLOUR_NAMES, Video
from ..files.images import encode_image
from ..output import write_folder
from ..progress import track

#: The shortest side that has room for three dots.
MIN_SIDE = 7
_GREYS = (8, 16, 32, 48, 64, 96, 128, 192, 255)
_GREYS_FOR_SEGMENTS = {8: (160, 224)}
#: Shown twice, to measure the camera's noise where it matters most.
_REPEATED_GREY = 64

_README = """\
Patterns for {name}: {width}x{height}, {channels}, {codes} codes of {bits} bits.

1. Show each one pixel for pixel, with no scaling, {correction}. {holds}
2. Photograph it in focus, from a tripod, with the whole panel in view. A mono camera needs 3 or more of its
   pixels to each of the panel's, and a colour camera 5 or more.
3. Switch off auto exposure, and choose an exposure at which {brightest} does not clip.
4. Save raw files or linear pictures under each pattern's own name, such as {brightest}.dng or .tif.
5. Run: unmura {command}

To keep the camera's own file names, shoot each pattern once, in the order below, and add {in_order}.
To have the lens's vignetting taken out, add flat.tif: an even light, through the same lens and aperture.

{order}
"""


@dataclass(frozen=True)
class DotGrid:
    """The single lit pixels by which the panel is located."""

    columns: NDArray[np.intp]
    rows: NDArray[np.intp]
    pitch: int

    @classmethod
    def of(cls, video: Video) -> "DotGrid":
        pitch = min(max((min(video.width, video.height) + 1) // 5, 3), 8)
        columns, rows = (
            np.arange((side - 1) % pitch // 2, side, pitch) for side in (video.width, video.height)
        )
        return cls(columns, rows, pitch)

    @property
    def count(self) -> int:
        return len(self.columns) * len(self.rows)

    def marked(self) -> NDArray[np.bool_]:
        """The dots under the orientation mark: a top-left block, unlike any turn or mirror of itself."""
        marked = np.zeros((len(self.rows), len(self.columns)), bool)
        marked[: max(1, len(self.rows) // 3), : max(2, 2 * len(self.columns) // 3)] = True
        return marked


def default_levels(config: Config) -> list[int]:
    """Drive codes that video passing through the core can reach."""
    return _default_codes(config, config.video)


def _default_codes(config: Config, video: Video) -> list[int]:
    segments = config.demura.segments if config.demura else 1
    return sorted({_drive(video, grey) for grey in _GREYS + _GREYS_FOR_SEGMENTS.get(segments, ())})


def _as_input(video: Video) -> Video:
    """As if the drivers took the input's codes."""
    return replace(video, output_bits=video.input_bits)


def patterns(
    config: Config, levels: Sequence[int] = (), *, verify: bool = False
) -> dict[str, NDArray[np.uint16]]:
    """Name → read-only drive codes, shaped (height, width, colours), in the order that their files sort.

    Each colour is lit alone, so that a mono camera will do, and a colour camera's filters need not be pure.
    Those to `verify` by are shown through the core, so they and their `levels` are input codes.
    """
    video = _as_input(config.video) if verify else config.video
    levels = sorted(set(levels)) or _default_codes(config, video)
    require(len(levels) > 1, "the patterns need at least two levels; give another code")
    codes = "input codes of video.input_bits" if verify else "drive codes of video.output_bits"
    require(
        levels[0] > 0 and levels[-1] <= video.output_max,
        f"levels are {codes} = {video.output_bits}; use 1 to {video.output_max}",
    )
    repeated = min(levels, key=lambda level: abs(level - _drive(video, _REPEATED_GREY)))
    frames = {"dark": np.broadcast_to(np.uint16(0), video.shape)}
    grid = DotGrid.of(video)
    locatable = min(video.width, video.height) >= MIN_SIDE
    for colour, letter in enumerate(video.colours):
        alone = (np.arange(len(video.colours)) == colour).astype(np.uint16)
        for level in levels:
            name = f"{COLOUR_NAMES[letter]}_{level:0{len(str(video.output_max))}}"
            for take in ("", "_take2") if level == repeated else ("",):
                frames[name + take] = np.broadcast_to(alone * level, video.shape)
        if locatable:
            dots = frames[f"locate_dots_{COLOUR_NAMES[letter]}"] = np.zeros(video.shape, np.uint16)
            dots[grid.rows[:, None], grid.columns, colour] = levels[-1]
    if locatable:
        mark = frames["locate_orientation"] = np.zeros(video.shape, np.uint16)
        row, column = np.argwhere(grid.marked())[-1]
        # Half drive, so that all colours together are no brighter than one at full drive.
        half = _drive(video, 128 * levels[-1] // video.output_max + 1)
        mark[: grid.rows[row] + (grid.pitch + 1) // 2, : grid.columns[column] + (grid.pitch + 1) // 2] = half
    return dict(sorted(frames.items()))


def write_patterns(
    config: Config,
    folder: Path,
    file_format: Literal["png", "npy"] = "png",
    levels: Sequence[int] = (),
    *,
    verify: bool = False,
) -> list[Path]:
    """Write every pattern, and a README.txt on how to photograph them."""
    video = config.video
    bits = video.input_bits if verify else video.output_bits
    frames = patterns(config, levels, verify=verify)
    files: dict[str, bytes | str] = {}
    for name in track(list(frames), "Drawing patterns"):
        frame = frames[name][..., 0] if video.channels == "mono" else frames[name]
        files[f"{name}.{file_format}"] = encode_image(f".{file_format}", frame, bits)
    holds = "The files hold the codes as they are." if file_format == "npy" else "White is the highest code."
    files["README.txt"] = _README.format(
        name=config.name,
        width=video.width,
        height=video.height,
        channels=video.channels,
        codes="input" if verify else "drive",
        bits=bits,
        correction="through the core with its calibration" if verify else "and with no correction or dimming",
        holds=holds,
        brightest=max(name for name in frames if name.startswith(("grey", "green")) and "take" not in name),
        command="verify CONFIG --cal CAL FOLDER" if verify else "fit demura CONFIG FOLDER -o CAL",
        in_order="--in-order" + (f" --levels {','.join(map(str, levels))}" if levels else ""),
        order="\n".join(f"{number:4}  {name}" for number, name in enumerate(frames, start=1)),
    )
    if "locate_orientation" not in frames:
        files["README.txt"] = (
            f"A panel under {MIN_SIDE} pixels a side cannot be located in photographs. Show each pattern, "
            "measure every pixel, and save the readings as a panel-sized map under the pattern's own name.\n"
        )
    return write_folder(Path(folder), files)


def _drive(video: Video, grey: int) -> int:
    """The drive code that an 8-bit grey passes through as."""
    return int(rescale(video, np.array(round(grey * video.input_max / 255))))
