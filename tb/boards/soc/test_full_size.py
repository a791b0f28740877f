"""The design at its real size, with 720p60's own blanking. A frame takes seconds, so there is only a start."""

import numpy as np

from tb.boards.soc import rig
from unmura.boards.ecpix5 import ecpix5
from unmura.boards.simulation import SimulatedBoard


def test_720p_starts_from_flash_and_no_pixel_is_late(tmp_path, rng, seed):
    board = SimulatedBoard(rig.FULL_SIZE, tmp_path, ecpix5().raster)
    config = board.config
    calibration = rig.random_calibration(config, rng)
    rig.put_calibration(board, calibration)
    with board.powered(seed):
        frames = board.frames(3, skip_black=True)
        with rig.connected(board) as client:
            status = client.status()

    print(f"Seconds from reset to the end of each step: {status['ready_seconds']}")
    print(f"The first corrected frame ends after {frames.seconds[0]:.3f} s")
    assert rig.mismatches(config, rig.golden_core(config, calibration), frames.codes) == 0
    assert frames.timings == {(750, 750 * 1650)}
    assert np.allclose(np.diff(frames.seconds), 1 / 60, rtol=1e-3)
    assert (status["uncorrected"], status["uncounted"], status["slips"]) == (None, None, 0)
