"""The designs under examples/ give the golden model's picture."""

import re
import runpy
import shutil
from pathlib import Path

import numpy as np
from amaranth.sim import Simulator

from tb.kit.projects import ON_CHIP, ROOT, tool, write_project
from unmura.golden.core import GoldenCore


def test_the_core_inside_an_amaranth_design(rng, tmp_path, capsys):
    config, calibration = write_project(ON_CHIP, rng, tmp_path)
    example = runpy.run_path(str(ROOT / "examples" / "amaranth_design" / "grey_screen.py"))
    design, greys, shown = example["GreyScreen"](config, calibration), (20, 45), []
    frames = np.array([np.full(config.video.shape, grey) for grey in greys])

    async def watch(context):
        context.set(design.grey, greys[0])
        await context.tick()
        context.set(design.grey, greys[1])
        for ready in rng.integers(0, 2, 300).tolist():
            context.set(design.video.tready, ready)
            *_, valid, code = await context.tick().sample(design.video.tvalid, design.video.tdata)
            shown.extend([code] * (valid & ready))

    simulator = Simulator(design)
    simulator.add_clock(1e-8)
    simulator.add_testbench(watch)
    simulator.run()
    assert shown[: frames.size] == GoldenCore(config, calibration).process(frames).ravel().tolist()

    example["main"](tmp_path / "core.toml", tmp_path / "core.cal")
    assert "module grey_screen(" in capsys.readouterr().out


def test_the_core_inside_a_verilog_top_with_parallel_video(unmura, rng, icarus):
    """By the commands in the example's own comments. The tables are built in, and nothing is ever loaded."""
    shutil.copytree(ROOT / "examples" / "parallel_video", ".", dirs_exist_ok=True)
    config, calibration = write_project(Path("panel.toml").read_text(), rng, stem="panel")
    unmura(re.search(r"unmura (generate .*)", Path("top.v").read_text().replace("\\\n//", ""))[1])
    printed = tool("sh", "-c", re.search(r"iverilog .*", Path("top_tb.v").read_text())[0])
    frame, y, x = np.indices((3, *config.video.shape[:2]))
    expected = GoldenCore(config, calibration).process(np.stack([17 * x, 36 * y, 100 * frame], axis=3))
    assert printed.splitlines() == [f"{r} {g} {b}" for r, g, b in expected.reshape(-1, 3)]
