"""From a blank board to an even panel, with the host's commands."""

import json
import shlex
from pathlib import Path

import numpy as np
from PIL import Image

from tb.boards.soc import rig
from tb.host.demura.rig import correct
from unmura.boards.patterns import Kind, Pattern, draw
from unmura.host.ageing import checkpoint
from unmura.host.captures.light import Captures
from unmura.host.demura.api import fit_demura
from unmura.host.files.calibration import load_calibration
from unmura.host.photo.patterns import default_levels, patterns
from unmura.sim.camera import Camera
from unmura.sim.panel import Panel, spread

GREYS = (32, 64, 128, 192)


def _spreads(board, host, panel, view):
    """Of the panel's light over one period of the dither."""
    spreads = []
    for grey in GREYS:
        host(f"show {grey} --view {view}")
        spreads.append(spread(panel.light(board.frames(16).codes).mean(axis=0), panel.healthy))
    return np.array(spreads)


def _photograph(camera, panel, name, drive):
    """As the manual advises: dark greys are exposed for longer, and each exposure has its own dark frame."""
    for milliseconds in (10, 160) if name == "dark" else (160,) if drive.max() <= 64 else (10,):
        photograph = camera.photograph(panel.light(drive), milliseconds * 0.015)
        np.save(f"captures/{name}_{milliseconds}ms.npy", photograph)


def _best_spreads(config, panel):
    """What a table of this size leaves when it is fitted to the panel's true light, through the golden model."""
    exact = Captures({level: panel.light(level) for level in default_levels(config)})
    best = correct(config, panel, captures=exact)
    return np.array([spread(best.light(grey), panel.healthy) for grey in GREYS])


def test_photograph_fit_upload_and_power_cycle(board, host, seed):
    config = rig.resized(rig.FULL_SIZE, *board.board.size)  # the user's own, not the board's
    panel, camera = Panel(config.video, seed=seed), Camera(config.video, seed=seed)
    Path("screens").mkdir()
    Path("captures").mkdir()
    with board.powered(seed):
        # The camera's command keeps what is on the video pins. The panel and the lens come afterwards.
        shutter = shlex.join(["cp", str(board.folder / "screen.ppm"), "screens/{name}.ppm"])
        host(f"patterns --settle 0 --run {shlex.quote(shutter)}")
        for name, wanted in patterns(config).items():
            drive = np.asarray(Image.open(f"screens/{name}.ppm"))
            assert np.array_equal(drive, wanted), name
            _photograph(camera, panel, name, drive)
        assert np.array_equal(board.frames(1).codes[0], draw(config.video, rig.CARD))

        fit_demura(config, Path("captures"), Path("panel.cal"))
        assert "Calibration 1 is in use" in host("upload --cal panel.cal")
        assert "Event history_cleared" in board.console, "the core's interrupt did not reach the firmware"
        # By default a pixel is sampled every 1,291 frames, one row in each of the first frames.
        board.frames(config.video.height)
        host("save")
        host("history -o before")
    before = checkpoint.load_checkpoint("before", config).history
    card = draw(config.video, rig.CARD)
    assert (before.counts[card == 0] == 0).all() and (before.counts[card >= 32] > 0).all()
    assert before.counts[card == 255].min() > 10 * before.counts[card == 64].max()

    with board.powered(seed + 1):
        frames = board.frames(16, skip_black=True).codes
        host("save")
        host("history -o after")
        uncorrected, corrected = (_spreads(board, host, panel, view) for view in ("uncorrected", "corrected"))
        status = json.loads(host("status --json"))
    calibration, saved = load_calibration("panel.cal", config), Path("before/wear-0.bin").read_bytes()
    assert rig.mismatches(board.config, rig.golden_core(board.config, calibration, saved), frames) == 0
    after = checkpoint.load_checkpoint("after", config)
    assert after.sequence == 1 and np.array_equal(after.history.counts, before.counts)
    assert (status["restored"], status["saves"], status["slips"]) == (True, 1, 0)
    best = _best_spreads(config, panel)
    print(f"Spread in % at greys {GREYS}: {uncorrected.round(2)} uncorrected, {corrected.round(2)} corrected")
    print(f"The same table, fitted to the true light: {best.round(2)}")
    assert (corrected < uncorrected / 2).all() and corrected.mean() < 1.15 * best.mean()


def test_the_button_and_the_views(board, host, rng):
    config = board.config
    calibration = rig.random_calibration(config, rng, interval=1291)
    saved = rig.random_checkpoint(config, calibration, rng)
    rig.put_calibration(board, calibration)
    rig.put(board, board.flash_map.histories[0], saved)
    ramps = Pattern(Kind.RAMPS)
    plain = rig.golden_core(config, calibration, saved, bypass=("demura", "ageing"))

    def settled():
        return board.frames(6).codes[-3:]

    with board.powered():
        host("show ramps")
        corrected = board.frames(16).codes
        assert rig.mismatches(config, plain, corrected, ramps) > np.count_nonzero(corrected) // 2
        board.hold_button(True)
        assert rig.mismatches(config, plain, settled(), ramps) == 0
        board.hold_button(False)
        assert all((corrected == frame).all(axis=(1, 2, 3)).any() for frame in settled())
        host("show ramps --view uncorrected")
        assert rig.mismatches(config, plain, board.frames(2).codes, ramps) == 0
        host("show red_064")
        assert (board.frames(2).codes == (64, 0, 0)).all()

        assert "there is no picture 'rampe'" in host("show rampe", 2)
        assert "false failed with status 1 at" in host("patterns --verify --settle 0 --run false", 2)
        status = json.loads(host("status --json"))
    assert (status["bypassed"], status["slips"]) == ([], 0)
