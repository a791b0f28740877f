"""The reference design's times at 720p, scaled up from two small pictures. It needs the `board` extra.

    python -m tb.benchmarks.boards

One is the tests' own, and the other is a strip of 720p's lines. The strip has next to no vertical blanking, so that
the video takes its full share of the DRAM. Between them they tell each step's time for a pixel from its fixed time.
"""

import logging
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from tb.boards.soc import rig
from unmura.boards.client import BAUD_RATE
from unmura.boards.ecpix5 import ecpix5
from unmura.boards.flash_map import slot_contents
from unmura.boards.simulation import SimulatedBoard, resized

STRIP_LINES = 6


def _times(board):
    """With both slots full, and checkpoints of the largest size."""
    rng, (width, height) = np.random.default_rng(1), board.board.size
    calibration = rig.random_calibration(board.config, rng, interval=1291)
    rig.put_calibration(board, calibration)
    for sequence, address in enumerate(board.flash_map.histories):
        rig.put(board, address, saved := rig.random_checkpoint(board.config, calibration, rng, sequence))
    with board.powered():
        board.frames(1, skip_black=True)
        with rig.connected(board) as client:
            client.save()
            status = client.status()
    assert status["restored"] and status["saves"] == 1, status
    steps = np.diff([0, *status["ready_seconds"].values()])
    sizes = len(slot_contents(board.config, calibration)), len(saved)
    print(f"{width} x {height}: steps {steps} s, save {status['save_seconds']} s")
    return width * height, np.array([*steps, steps.sum(), status["save_seconds"], *sizes])


def main():
    logging.disable(logging.INFO)
    real = ecpix5()
    strip = resized(rig.FULL_SIZE, real.size[0], STRIP_LINES)
    raster = replace(real.raster, v_front=0, v_sync=1, v_back=1)
    with tempfile.TemporaryDirectory() as folder:
        few, shorter = _times(rig.small_board(Path(folder, "small")))
        more, longer = _times(SimulatedBoard(strip, Path(folder, "strip"), raster))
    *seconds, calibration, history = shorter + (longer - shorter) * (np.prod(real.size) - few) / (more - few)
    names = "I2C and DRAM", "the demura table", "the program", "the history", "reset to picture", "a save"
    for name, value in zip(names, seconds, strict=True):
        print(f"{name:18} {value:6.2f} s")
    for name, size in ("a calibration", calibration), ("a checkpoint", history):
        print(f"{name:18} {size / 1e6:6.2f} MB, or {10 * size / BAUD_RATE:.0f} s on the serial port")


if __name__ == "__main__":
    main()
