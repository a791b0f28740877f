"""The two large examples at full size with every block on, and how long the tools take over them."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import cocotb
import numpy as np

from tb.bench import ARGUMENTS_VARIABLE, CoreBench, save_arguments
from tb.compare import random_calibration
from tb.stimulus import random_frames
from unmura.golden.core import GoldenCore
from unmura.hdl.backend.verilog import core_design
from unmura.host.ageing.driver import AgeingDriver
from unmura.host.files.config import load_config
from unmura.sim.beats import to_beats
from unmura.sim.cocotb_runner import run_cocotb
from unmura.sim.harness import Conditions, Harness

EXAMPLES = Path(__file__).parents[2] / "examples"
SLOW_MEMORY = Conditions(memory_latency=64, pause_clocks=50, pause_period=1000)
_RACE_LINES = 10


def _timed(work):
    start = time.process_time()
    return work(), time.process_time() - start


def _generate(name):
    with tempfile.TemporaryDirectory() as folder:
        command = [
            sys.executable,
            "-m",
            "unmura.host.cli",
            "generate",
            EXAMPLES / f"{name}.toml",
            "-o",
            folder,
        ]
        before = os.times()
        subprocess.run(command, check=True, capture_output=True)
        seconds = sum(os.times()[2:4]) - sum(before[2:4])
        return f"{seconds:.1f} s CPU, {sum(path.stat().st_size for path in Path(folder).glob('*.v')) / 1e6:.2f} MB"


def _golden_seconds(config, rng):
    frames, calibration = random_frames(config.video, rng, 2), random_calibration(config, rng)
    golden, setting_up = _timed(lambda: GoldenCore(config, calibration))
    return setting_up, min(_timed(lambda: golden.process(frames))[1] for _ in range(5)) / len(frames)


def _whole_frames(name, rng):
    config = load_config(EXAMPLES / f"{name}.toml")
    calibration, frames = random_calibration(config, rng), random_frames(config.video, rng, 2)
    harness = Harness(config)
    harness.load(calibration.program(config))
    AgeingDriver(harness).wait_until_idle()
    harness.set_conditions(SLOW_MEMORY)
    harness.run(5000)
    counts = harness.counts
    first_cycle, earlier_bytes = counts.cycle, counts.bytes_read + counts.bytes_written
    got, seconds = _timed(lambda: harness.process(frames))
    mismatches = np.count_nonzero(got != GoldenCore(config, calibration).process(frames))
    traffic = (counts.bytes_read + counts.bytes_written - earlier_bytes) / frames[..., 0].size
    yield f"{name}, two frames against golden", f"{mismatches} mismatches in {frames.size:,} values"
    yield f"{name}, back to back on slow memory", f"{counts.input_stalls} stalls, {traffic:.2f} bytes a pixel"
    yield f"{name}, harness", f"{(counts.cycle - first_cycle) / seconds / 1e6:.2f} M clocks/s"
    if mismatches or counts.input_stalls:
        raise SystemExit(f"{name} falls short")


def _race_beats(video):
    frame = random_frames(video, np.random.default_rng(0), 1)
    return to_beats(video, frame, video.input_bits)[: _RACE_LINES * video.beats_per_line]


@cocotb.test()
async def race(dut):
    bench = await CoreBench.start(dut)
    beats = _race_beats(bench.video)
    start = time.process_time()
    bench.send(beats)
    await bench.receive(len(beats))
    Path("rate.txt").write_text(str(len(beats) / (time.process_time() - start)))


def _race(name):
    """The same beats through the same Verilog, passing through, under the harness and under cocotb."""
    config = load_config(EXAMPLES / f"{name}.toml")
    design, harness, beats = core_design(config), Harness(config), np.tile(_race_beats(config.video), (20, 1))
    harness.send(beats)
    rate = len(beats) / _timed(harness.drain)[1]
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        environment = {ARGUMENTS_VARIABLE: str(save_arguments(folder, design, config=config))}
        run_cocotb(design, "tb.benchmarks.core", "verilator", folder, seed=0, environment=environment)
        slow = float((folder / "rate.txt").read_text())
    return f"{rate / 1e6:.2f} M against {slow:,.0f} clocks/s: {rate / slow:.0f} times"


def measure():
    rng, config = np.random.default_rng(0), load_config(EXAMPLES / "1080p.toml")
    setting_up, each_frame = _golden_seconds(config, rng)
    yield (
        "golden, a 1080p frame with every block",
        f"{each_frame:.2f} s CPU, after {setting_up:.2f} s to set up",
    )
    yield "generate, 2160p", _generate("2160p")
    for name in ("tiny", "1080p"):
        yield f"{name}, harness against cocotb on Verilator", _race(name)
    for name in ("1080p", "2160p"):
        yield from _whole_frames(name, rng)
