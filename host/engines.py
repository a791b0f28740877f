"""Correcting frames with the golden model or the RTL, and comparing the two."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..golden.core import GoldenCore
from ..spec.calibration import DEFAULT_CONTROLS, Calibration, Controls
from ..spec.config import Config
from ..spec.errors import require
from .files.frames import as_frames
from .progress import stage

Engine = Literal["golden", "verilator", "icarus"]
_LISTED_MISMATCHES = 10


@dataclass(frozen=True)
class Mismatch:
    frame: int
    x: int
    y: int
    colour: str
    rtl: int
    golden: int

    def __str__(self) -> str:
        return f"frame {self.frame}, x {self.x}, y {self.y}, colour {self.colour}: RTL {self.rtl}, golden {self.golden}"


@dataclass(frozen=True)
class Comparison:
    compared: int
    mismatches: int
    #: The first few, in the order that they left the core.
    first: list[Mismatch]


def run(
    config: Config,
    calibration: Calibration,
    codes: np.ndarray,
    engine: Engine = "golden",
    controls: Controls = DEFAULT_CONTROLS,
) -> np.ndarray:
    """Input codes shaped (H, W), (H, W, C) or (N, H, W, C), as output codes of the same shape."""
    require(
        engine in ("golden", "verilator", "icarus"),
        f"there is no engine {engine!r}; use golden, verilator or icarus",
    )
    frames = as_frames(codes, config.video)
    if engine == "golden":
        with stage("Running the golden model"):
            return GoldenCore(config, calibration, controls).process(frames).reshape(codes.shape)

    # Amaranth takes a moment to import, and the golden model does without it.
    from ..sim.harness import Harness
    from ..sim.plain_bench import run_icarus

    program = calibration.program(config, controls)
    if engine == "icarus":
        with stage("Simulating with Icarus"):
            return run_icarus(config, program, frames).reshape(codes.shape)
    with stage("Compiling the RTL with Verilator"):
        harness = Harness(config)
    with stage("Simulating with Verilator", 1) as report:
        harness.load(program)
        return harness.process(frames, report=report).reshape(codes.shape)


def compare(
    config: Config,
    calibration: Calibration,
    codes: np.ndarray,
    engine: Literal["verilator", "icarus"] = "verilator",
    controls: Controls = DEFAULT_CONTROLS,
) -> Comparison:
    require(engine in ("verilator", "icarus"), f"{engine!r} is not a simulator; use verilator or icarus")
    frames = as_frames(codes, config.video)
    rtl = run(config, calibration, frames, engine, controls)
    return compare_frames(config, rtl, run(config, calibration, frames, "golden", controls))


def compare_frames(config: Config, rtl: np.ndarray, golden: np.ndarray) -> Comparison:
    differing = np.flatnonzero(rtl != golden)
    first = []
    for index in differing[:_LISTED_MISMATCHES]:
        frame, y, x, colour = map(int, np.unravel_index(index, rtl.shape))
        name = config.video.colours[colour].upper()
        first.append(Mismatch(frame, x, y, name, int(rtl.flat[index]), int(golden.flat[index])))
    return Comparison(rtl.size, len(differing), first)
