"""Simulated measurements for each of the three fits, as files."""

from pathlib import Path

import numpy as np

from unmura.sim.column.drivers import Drivers
from unmura.sim.panel import Panel

#: For each section, the command that fits it to what `write_measurements` leaves.
FITS = {
    "demura": "fit demura {config} captures -o {cal}",
    "column": "fit column {config} sweeps.csv -o {cal}",
    "ageing": "fit ageing {config} log.csv -o {cal} --hours 5000",
}


def write_captures(video, seed):
    panel = Panel(video, seed=seed)
    Path("captures").mkdir(exist_ok=True)
    for eighths in (1, 2, 4, 6, 8):
        drive = video.output_max * eighths // 8
        np.save(f"captures/{drive}.npy", panel.read(drive))


def write_sweeps(video, seed):
    volts = Drivers.random(video, seed=seed).levels.T * 5 / video.output_max
    np.savetxt("sweeps.csv", np.c_[np.arange(len(volts)), volts], "%.5g", ",")


def write_log(video):
    rows = ["colour,stress,dV,luminance\n"]
    for index, colour in enumerate(video.colours):
        for stress in range(0, 1001, 100):
            left = np.exp(-((stress * (1 + index) / 30_000) ** 0.6))
            rows.append(f"{colour},{stress},{1 - left:.4f},{500 * left:.2f}\n")
    Path("log.csv").write_text("".join(rows))


def write_measurements(video, seed):
    write_captures(video, seed)
    write_sweeps(video, seed)
    write_log(video)
