"""The designs under examples/ give the golden model's picture."""

import runpy

import numpy as np
from amaranth.sim import Simulator

from tb.kit.projects import ON_CHIP, ROOT, write_project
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
