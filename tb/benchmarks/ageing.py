"""What burn-in compensation leaves over a simulated life, and how long the block's slow work takes."""

import dataclasses
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from tb.host.ageing.power_cycles import life_calibration, worst_drift, worst_drift_through_the_rtl
from tb.host.demos.lives import WARM_FRAMES, panel_with_a_warm_spot, uncompensated_loss, whole_life
from unmura.golden.core import GoldenCore
from unmura.host.ageing.checkpoint import Checkpoint, encode, slot_bytes
from unmura.host.ageing.driver import AgeingDriver
from unmura.host.ageing.fit import AgeingOptions, calibration_of
from unmura.host.demos import combined
from unmura.host.demos.ageing import CONFIG, DIODES, EVEN_PIXELS, FRAMES, RATE, even_panel, learn
from unmura.host.demos.life import QUICK_CIRCUIT, Life, learning_period
from unmura.host.files.config import load_config
from unmura.sim.ageing.panel import AgeingPanel
from unmura.sim.ageing.wear import WearModel
from unmura.sim.harness import Harness
from unmura.sim.panel import Panel
from unmura.spec.ageing.config import AgeingLayout
from unmura.spec.calibration import Calibration, Controls
from unmura.spec.curves import Curves

_EXAMPLE = Path(__file__).parents[2] / "examples" / "1080p.toml"
_BLOCKS = replace(CONFIG, ageing=replace(CONFIG.ageing, block=(2, 2)))
_PACKED = replace(CONFIG, ageing=replace(CONFIG.ageing, memory="external"))
_MORE_HEADROOM = 1.35
_LINEAR = replace(CONFIG, ageing=replace(CONFIG.ageing, gain_law="linear"))


def _rates(core, learnt):
    for rate in (0.6, 1, RATE):
        life, sensed = whole_life(core, learnt, rate, 1)
        _, counted = whole_life(core, learnt, rate, 1, sensed=False)
        yield (
            f"worst error, wear × {rate}, {life.panel.hours:,.0f} hours",
            f"{uncompensated_loss(life, learnt):.1f} % uncompensated, {counted.worst.max():.2f} % counted, "
            f"{sensed.worst.max():.2f} % sensed, with an edge of {sensed.worst_step:.2f} %",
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


def _figures(record):
    return f"{record.errors.min():+.2f} % to {record.errors.max():+.2f} %, edge {record.worst_step:.2f} %"


def _cells(core, learnt):
    _, record = whole_life(core, learnt, RATE, 1, controls=Controls(bypass=frozenset({"ageing"})))
    yield "uncompensated", _figures(record)
    for name, config in (("per pixel, packed levels", _PACKED), ("2 × 2 cells", _BLOCKS)):
        yield name, _figures(whole_life(Harness(config), learnt, RATE, 1)[1])


def _warm_spot(learnt):
    core = Harness(_PACKED)

    def worst(table, seeds, frames, **options):
        panels = {seed: panel_with_a_warm_spot(_PACKED, RATE, seed) for seed in seeds}
        lives = [
            whole_life(core, table, RATE, seed, panel=panels[seed], frames=frames, **options)
            for seed in seeds
        ]
        loss = 100 * (1 - panels[seeds[0]].picture.efficiency.min())
        return (
            ", ".join(f"{record.worst.max():.2f} %" for _, record in lives) + f"; the diode lost {loss:.1f} %"
        )

    yield "a spot 10 °C warmer, no temperatures", worst(learnt, [1], WARM_FRAMES, thermometers=False)
    yield "the same, known to ±1 °C", worst(learnt, range(1, 7), WARM_FRAMES)
    yield f"the same, for {FRAMES} frames", worst(learnt, [1], FRAMES)
    curves = Curves.power_law(CONFIG.video, threshold=EVEN_PIXELS.threshold, peak=1 / _MORE_HEADROOM)
    further, _ = learning_period(core, replace(learnt, curves=curves), even_panel(_PACKED, RATE, 0))
    yield f"the same, with headroom {_MORE_HEADROOM} and a longer table", worst(further, range(1, 4), FRAMES)


def _unseen_by_sensing(core, learnt):
    for name, wear, diodes in (
        ("transistors drift by 5 % of full drive for all light lost", {"transistor_drift": 0.05}, {}),
        ("a patch at full current is 5 °C warmer", {}, {"self_heating": 5}),
    ):
        models = WearModel(rate=RATE, **wear), dataclasses.replace(DIODES, **diodes), QUICK_CIRCUIT
        panel = AgeingPanel(CONFIG, Panel(CONFIG.video, EVEN_PIXELS), *models, seed=1)
        errors = whole_life(core, learnt, RATE, 1, panel=panel)[1].at_each_grey
        white, grey = (each.flat[abs(each).argmax()] for each in errors.swapaxes(0, 1))
        yield name, f"{white:+.1f} % at white, {grey:+.1f} % at mid grey"


def _checkpoints():
    rng, config = np.random.default_rng(1), load_config(_EXAMPLE)
    yield "2,000 power cycles, worst change of a gain on light", f"{worst_drift(rng, 2000, 128, 16):.3f} %"
    yield "the same, through the RTL", f"{worst_drift_through_the_rtl(rng, 2000):.3f} %"
    history = GoldenCore(config, life_calibration(config)).ageing.history()
    yield "checkpoint at 1080p, the most", f"{slot_bytes(config):,} bytes"
    for spread in (0, 0.001, 0.01, 0.15):
        history.counts[:] = 1e13 * rng.lognormal(0, spread, history.counts.shape)
        yield (
            f"the same, wear spread by {100 * spread:g} %",
            f"{len(encode(config, Checkpoint(0, history))):,} bytes",
        )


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
    yield from _cells(core, learnt)
    yield from _warm_spot(learnt)
    yield from _unseen_by_sensing(core, learnt)
    yield from _checkpoints()
    yield from _update(core, learnt)
    yield from _start()
    scenario = combined.run(0)
    yield "three faults, spread at grey 64", ", ".join(each.caption for each in scenario.pictures[0])
