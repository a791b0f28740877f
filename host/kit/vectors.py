"""Test vectors and a bench, for checking the core in any Verilog simulator."""

from pathlib import Path

import numpy as np

from ...spec.calibration import DEFAULT_CONTROLS, Calibration, Controls
from ...spec.config import Config
from ...spec.errors import require
from ...spec.video import Video
from .. import engines
from ..files.frames import as_frames
from ..output import write_folder
from ..progress import stage
from .written import Written

#: Event-driven simulators take minutes over a frame of more beats than this.
_LARGE_FRAME = 1 << 18


def vectors(
    config: Config,
    calibration: Calibration,
    folder: Path | str,
    codes: np.ndarray | None = None,
    controls: Controls = DEFAULT_CONTROLS,
    *,
    frames: int | None = None,
    seed: int = 1,
    stalls: bool = True,
) -> Written:
    """Writes the core, a bench and its data. The stimulus is `codes`, or else `frames` made-up frames."""
    from ...sim.plain_bench import bench_files

    require(codes is None or frames is None, "--frames is for made-up frames; leave it out, or leave out IN")
    calibration.check(config)
    video, name = config.video, config.name
    if codes is None:
        codes = _ramps_and_noise(video, frames or (1 if video.beats_per_frame > _LARGE_FRAME else 2), seed)
    codes = as_frames(codes, video)
    expected = engines.run(config, calibration, codes, "golden", controls)
    with stage("Writing the bench"):
        files = bench_files(config, calibration.program(config, controls), codes, expected, stalls=stalls)
        written = write_folder(Path(folder), {f"{name}_tb.v": files[f"{name}_tb.v"]} | files)
    notes = [
        f"In that folder: iverilog -g2005 -o bench {name}_tb.v {name}.v && vvp -n bench",
        f"The bench prints PASS or FAIL after {len(codes) * video.beats_per_frame:,} beats.",
    ]
    if not calibration.active_blocks(config, controls):
        notes.append(
            "No block is active, so it checks only that video passes through; --cal checks the correction."
        )
    return Written(written, notes)


def _ramps_and_noise(video: Video, count: int, seed: int) -> np.ndarray:
    """Noise, with a ramp from black to white over the first quarter of the first frame."""
    frames = np.random.default_rng(seed).integers(0, video.input_max + 1, (count, *video.shape), np.uint16)
    ramp = frames.reshape(-1, len(video.colours))[: video.width * video.height // 4]
    ramp[:] = np.linspace(0, video.input_max, len(ramp)).round()[:, None]
    return frames
