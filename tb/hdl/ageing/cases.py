"""Configurations, calibrations and a harness-and-golden pair that the ageing tests share."""

import numpy as np

from unmura.golden.core import GoldenCore
from unmura.host.ageing.driver import AgeingDriver
from unmura.sim.ageing.sense_circuit import CircuitModel, SenseCircuit
from unmura.sim.harness import Harness
from unmura.spec.ageing.calibration import AgeingCalibration
from unmura.spec.ageing.config import AgeingConfig, AgeingLayout
from unmura.spec.calibration import Calibration
from unmura.spec.config import Config, MemoryConfig
from unmura.spec.curves import Curves
from unmura.spec.video import Video

SMALL_STRIP = {"patches": 4, "patch_subpixels": 4}
# Between them: every memory, tap, gain law and beat width, with cells that do not line up with beats or edges.
ON_CHIP = Config(
    video=Video(11, 7, "rgbw", 8, 14, 2),
    ageing=AgeingConfig((3, 2), gain_law="linear", tap="input", **SMALL_STRIP),
)
EXTERNAL = Config(
    video=Video(70, 11, pixels_per_clock=4),
    ageing=AgeingConfig(memory="external", **SMALL_STRIP),
    memory=MemoryConfig(base_address=0x4000_0000),
)
NARROW_BUS = Config(
    video=Video(5, 3, "mono", 6, 6),
    ageing=AgeingConfig((1, 1), memory="external", **SMALL_STRIP),
    memory=MemoryConfig(burst_beats=4),
)
CORES = {"on_chip": ON_CHIP, "external": EXTERNAL, "narrow_bus": NARROW_BUS}

QUICK_CIRCUIT = CircuitModel(
    precharge_constant=0.5, discharge_constant=1, sample_constant=0.5, conversion_clocks=3, noise_volts=0
)


def steep_calibration(config, last_stress=30_000, **settings):
    """Gains that change visibly from one sample to the next, differently in each colour."""
    stress = last_stress * np.geomspace(0.002, 1, 12)
    tables = []
    for colour in range(len(config.video.colours)):
        loss = (0.3 - 0.05 * colour) * (stress / last_stress) ** 0.6
        tables.append(np.c_[stress, loss, loss])
    curves = Curves.power_law(config.video, peak=0.7, threshold=config.video.output_max / 50)
    settings = {"interval": 1, "sense_rounds": 0, "phi": 12345} | settings
    return AgeingCalibration(curves=curves, points=tuple(tables), **settings)


def random_frames(rng, config, count):
    return rng.integers(0, config.video.input_max + 1, (count, *config.video.shape))


class Pair:
    """A simulated core and the golden model, loaded alike."""

    def __init__(self, config, ageing, seed=0):
        self.config, self.layout = config, AgeingLayout.of(config)
        self.calibration = Calibration(ageing=ageing)
        self.core = Harness(config, seed=seed)
        self.core.memory[:] = np.random.default_rng(seed).integers(0, 256, self.core.memory.size)
        self.driver = AgeingDriver(self.core, patience=5_000_000)
        self.volts = np.full(self.layout.site_shape, 5.0)
        self.circuit = None
        self.load()

    def load(self):
        self.core.write("ageing_sense_charge", precharge=12, discharge=24)
        self.core.write("ageing_sense_convert", sample=12, timeout=40)
        self.core.load(self.calibration.program(self.config))
        self.golden = GoldenCore(self.config, self.calibration)
        self.model = self.golden.ageing

    def attach_adc(self):
        """It reads `self.volts`."""
        ageing = self.config.ageing
        self.circuit = SenseCircuit(
            lambda site: self.volts.flat[site], ageing.adc_bits, ageing.adc_volts, QUICK_CIRCUIT
        )
        self.core.attach(self.circuit)

    def readings(self):
        return np.array([self.circuit.readings[site] for site in range(self.layout.site_count)])

    def process(self, frames, **blanking):
        result = self.core.process(frames, **blanking)
        np.testing.assert_array_equal(result, self.golden.process(frames))
        return result

    def sense(self, luminance=None):
        self.driver.wait_until_idle()
        if luminance is None:
            self.driver.command("sense")
        else:
            self.driver.learn(luminance)
        self.model.sense(self.readings(), luminance)

    def check_history(self):
        history = self.driver.snapshot()
        assert history.differences(self.model.history()) == {}
        return history
