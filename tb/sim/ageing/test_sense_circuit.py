"""The simulated sense circuit reads a diode's threshold only if its pins do the right things in order."""

from collections import defaultdict

import numpy as np
import pytest

from unmura.sim.ageing.sense_circuit import CircuitModel, SenseCircuit

THRESHOLDS, VOLTS_A_CODE = (5.0, 5.13), 0.0005
PRECHARGE, DISCHARGE, SAMPLE = ("ref sen", 300), ("sen", 3000), ("sen sam", 300)
RIGHT = PRECHARGE, DISCHARGE, SAMPLE


class Line:
    def __init__(self, noise_volts=0):
        self.circuit = SenseCircuit(THRESHOLDS.__getitem__, 14, 8.192, CircuitModel(noise_volts=noise_volts))
        self.pins, self.cycle = defaultdict(int), 0

    def hold(self, on, clocks):
        for name in self.circuit.watches:
            self.pins[name] = int(name.split("_")[1] in on.split())
        wake = self.circuit.step(self.cycle, self.pins)
        self.cycle += clocks
        if wake is not None and wake <= self.cycle:
            self.circuit.step(wake, self.pins)

    def read(self, phases=RIGHT, site=0, wait=500):
        self.pins["sense_site"] = site
        for phase in (*phases, ("", wait)):
            self.hold(*phase)
        return self.pins["sense_data"] * VOLTS_A_CODE if self.pins["sense_done"] else None


def test_the_three_phases_read_each_sites_threshold():
    line = Line()
    assert [line.read(site=site) for site in (1, 0, 1)] == pytest.approx([5.13, 5.0, 5.13], abs=VOLTS_A_CODE)
    assert line.circuit.readings == {0: 10000, 1: 10260}


@pytest.mark.parametrize(
    "phases",
    [
        (DISCHARGE, PRECHARGE, SAMPLE),
        (PRECHARGE, SAMPLE, DISCHARGE),
        (SAMPLE, PRECHARGE, DISCHARGE),
        (SAMPLE, DISCHARGE, PRECHARGE),
        (DISCHARGE, SAMPLE, PRECHARGE),
        (DISCHARGE, SAMPLE),
        (PRECHARGE, ("sen", 300), SAMPLE),
        (PRECHARGE, DISCHARGE, ("sen sam", 20)),
        (PRECHARGE, DISCHARGE, ("ref sen sam", 300)),
        (PRECHARGE, ("", 3000), ("sam", 300)),
        (PRECHARGE, ("sen goe", 3000), SAMPLE),
    ],
    ids=lambda phases: "/".join(f"{on} {clocks}" for on, clocks in phases),
)
def test_a_wrong_order_or_length_or_a_row_left_on_gives_a_wrong_reading(phases):
    assert abs(Line().read(phases, site=1) - THRESHOLDS[1]) > 0.1


def test_without_a_precharge_the_line_keeps_a_lower_sites_voltage():
    line = Line()
    line.read(site=0)
    assert line.read((DISCHARGE, SAMPLE), site=1) == pytest.approx(THRESHOLDS[0], abs=VOLTS_A_CODE)


def test_the_noise_is_as_set():
    line = Line(noise_volts=0.0007)
    assert np.std([line.read() for _ in range(2000)]) == pytest.approx(0.0007, rel=0.1)


def test_the_adc_takes_its_time_and_may_be_stuck_or_absent():
    line = Line()
    assert line.read(wait=line.circuit.model.conversion_clocks - 1) is None
    line.circuit.adc = 4000
    assert line.read() == pytest.approx(2.0)
    line.circuit.adc = "absent"
    assert line.read() is None
