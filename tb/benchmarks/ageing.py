"""What burn-in compensation leaves over a simulated life, and how long the block's slow work takes."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from tb.host.demos.lives import uncompensated_loss, whole_life
from unmura.host.ageing.driver import AgeingDriver
from unmura.host.ageing.fit import AgeingOptions, calibration_of
from unmura.host.demos import combined
from unmura.host.demos.ageing import CONFIG, RATE, even_panel, learn
from unmura.host.demos.life import Life, television
from unmura.host.files.config import load_config
from unmura.sim.harness import Harness
from unmura.spec.ageing.config import AgeingConfig, AgeingLayout
from unmura.spec.calibration import Calibration
from unmura.spec.config import Config

_EXAMPLE = Path(__file__).parents[2] / "examples" / "1080p.toml"
_BLOCKS = Config(video=CONFIG.video, ageing=AgeingConfig(block=(2, 2), memory="external"))
_LINEAR = replace(CONFIG, ageing=replace(CONFIG.ageing, gain_law="linear"))


def _rates(core, learnt):
    for rate in (0.6, 1, RATE):
        life, sensed = whole_life(core, learnt, rate, 1)
        _, counted = whole_life(core, learnt, rate, 1, sensed=False)
        yield (
            f"worst error, wear × {rate}, {life.panel.hours:,.0f} hours",
            f"{uncompensated_loss(life, learnt):.1f} % uncompensated, {counted.worst.max():.2f} % counted, "
            f"{sensed.worst.max():.2f} % sensed",
        )


def _unlike_the_patches(core, learnt):
    faster = np.indices(CONFIG.video.shape[:2]).sum(axis=0) % 2 == 0
    _, record = whole_life(core, learnt, RATE, 1, picture_rates=np.where(faster, 1.1, 0.9)[..., None])
    yield (
        "worst error, picture wears 10 % faster than the patches",
        f"{record.errors[:, faster].min():+.2f} %",
    )
    yield (
        "worst error, picture wears 10 % slower than the patches",
        f"{record.errors[:, ~faster].max():+.2f} %",
    )


def _logo_edge(core, learnt):
    _, record = whole_life(core, learnt, RATE, 1)
    frames = np.array([television(CONFIG.video, number) for number in range(3)])
    still = np.where((frames == frames[0]).all(axis=(0, 3)), frames[0, ..., 0], 0)
    cells = np.pad(still, ((0, len(still) % 2), (0, 0)), "edge").reshape(-1, 2, CONFIG.video.width // 2, 2)
    edge = (np.ptp(cells, axis=(1, 3)) > 0).repeat(2, axis=0).repeat(2, axis=1)[: len(still)]
    astride, elsewhere = record.errors[:, edge], record.errors[:, ~edge]
    yield "2 × 2 blocks, astride the logo's edge", f"{astride.min():+.1f} % to {astride.max():+.1f} %"
    yield "2 × 2 blocks, elsewhere", f"{abs(elsewhere).max():.2f} %"


def _clocks(core, work):
    started = core.cycle
    work()
    return f"{core.cycle - started:,} clocks"


def _update(core, learnt):
    driver = Life(core, Calibration(ageing=learnt), even_panel(core.config, 1, 1)).driver
    yield "gain update", _clocks(core, lambda: driver.command("refresh"))
    yield "sensing with quick phases, and gain update", _clocks(core, lambda: driver.command("sense"))


def _start():
    config = replace(load_config(_EXAMPLE), demura=None, column=None)
    core = Harness(config)
    program = Calibration(ageing=calibration_of(config, None, AgeingOptions())).program(config)
    del program.registers["ageing_control"]
    core.load(program)
    yield (
        f"start at 1080p, {AgeingLayout.of(config).slot_count:,} slots",
        _clocks(core, AgeingDriver(core).start),
    )


def measure() -> Iterator[tuple[str, str]]:
    core = Harness(CONFIG)
    learnt, _ = learn(core, 0)
    yield from _rates(core, learnt)
    _, linear = whole_life(Harness(_LINEAR), learnt, RATE, 1)
    yield "worst error, linear gain law", f"{linear.worst.max():.2f} %"
    yield from _unlike_the_patches(core, learnt)
    yield from _logo_edge(Harness(_BLOCKS), learnt)
    yield from _update(core, learnt)
    yield from _start()
    scenario = combined.run(0)
    yield "three faults, spread at grey 64", f"{scenario.before:.2f} % before, {scenario.after:.2f} % after"
