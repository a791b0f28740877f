"""Whole lives through the RTL, which the tests and the benchmark share."""

from math import ceil

from unmura.host.demos.ageing import FRAMES, RATE, even_panel
from unmura.host.demos.life import Life
from unmura.sim.ageing.wear import WornPanel
from unmura.spec.calibration import Calibration


def whole_life(core, learnt, rate, seed, *, sensed=True, picture_rates=1):
    """A slower panel lives longer, and so loses as much. `picture_rates` scales the picture's wear alone."""
    panel = even_panel(core.config, rate, seed)
    panel.picture.speed *= picture_rates
    life = Life(core, Calibration(ageing=learnt), panel)
    record = life.watch(ceil(FRAMES * RATE / rate), sensed=sensed)
    life.end()
    assert life.mismatches == 0
    return life, record


def uncompensated_loss(life, learnt):
    """In percent: what a subpixel of the logo would have lost at the drive that it had when new."""
    picture, video = life.panel.picture, life.core.config.video
    white = (learnt.curves.input[:, -1] + learnt.curves.pedestal) / (1 << 16 - video.output_bits)
    twin = WornPanel(picture.new, picture.model)
    twin.show(white, life.panel.hours)
    return 100 * (1 - twin.efficiency.min())
