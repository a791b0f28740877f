"""A long soak, as runs of one core each that can be repeated alone."""

import os
import traceback
from collections import Counter
from dataclasses import dataclass
from math import ceil

import numpy as np

from tb.soak.cores import random_config
from tb.soak.session import Session
from unmura.spec.config import Config

#: The most beats in an episode. With this many, the simulator takes most of the time and Python little.
_BEATS = 300_000
_CLOCKS_A_REPORT = 10_000_000


@dataclass(frozen=True)
class Run:
    seed: int
    number: int
    config: Config
    clocks: int


@dataclass(frozen=True)
class Result:
    run: Run
    #: clocks, beats, and seconds of CPU time with the compilers'.
    counts: dict
    corners: Counter
    failure: str | None


def plan(seed, cores, clocks):
    """Narrow beats get most of the clocks: their control logic is the same, and they simulate faster."""
    configs = [random_config(np.random.default_rng([seed, number])) for number in range(cores)]
    weights = [(each.video.pixels_per_clock * len(each.video.colours)) ** -2 for each in configs]
    return [
        Run(seed, number, config, ceil(clocks * weight / sum(weights)))
        for number, (config, weight) in enumerate(zip(configs, weights, strict=True))
    ]


def soak(run):
    began, session, failure = sum(os.times()[:4]), None, None
    try:
        session = Session(run.config, [run.seed, run.number, 1], beats=min(_BEATS, run.clocks // 100))
        session.tour()  # loading the tables alone can use up a short run
        for goal in range(_CLOCKS_A_REPORT, run.clocks, _CLOCKS_A_REPORT):
            session.run(goal)
            counts = session.harness.counts
            print(f"{run.number:4} {counts.cycle:13,} {counts.beats_out:13,}  so far", flush=True)
        session.run(run.clocks)
    except Exception:
        failure = traceback.format_exc()
    counts = {"clocks": 0, "beats": 0, "seconds": sum(os.times()[:4]) - began}
    if session is None:
        return Result(run, counts, Counter(), failure)
    counts |= {"clocks": session.harness.cycle, "beats": session.harness.counts.beats_out}
    return Result(run, counts, session.corners, failure)


def describe(config):
    video, demura, column, ageing = config.video, config.demura, config.column, config.ageing
    parts = [
        f"{video.width}×{video.height} {video.channels} ×{video.pixels_per_clock}",
        f"{video.input_bits}→{video.output_bits} bits",
        f"demura {demura.memory} ×{demura.segments}",
        f"column {column.knots} {column.comparator}",
        f"ageing {ageing.memory} {ageing.block[0]}×{ageing.block[1]}",
    ]
    options = {
        "codebook": demura.index_bits,
        "dither": config.dither,
        "mean curve": column.curve == "mean",
        "tapped curve": column.taps,
        "single chain": column.chain == "single",
        "packed levels": ageing.levels == "packed",
        "heat grid": ageing.heat_grid,
        "starts blanked": video.start_blanked,
        "for an ECP5": config.fpga == "ecp5",
        f"bursts of {config.memory.burst_beats}": config.has_memory_port,
        f"bus {config.memory.bus_bits}": config.has_memory_port,
        f"{config.memory.address_bits}-bit addresses": config.has_memory_port,
        f"own clock for {' and '.join(config.separate_buses)}": config.separate_buses,
    }
    return ", ".join(parts + [name for name, built in options.items() if built])
