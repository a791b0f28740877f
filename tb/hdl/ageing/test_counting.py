"""Pixels and counters against the golden model, on the compiled core."""

import numpy as np
import pytest

from tb.hdl.ageing.cases import CORES, Pair, random_frames, steep_calibration
from unmura.sim.harness import Conditions

each_core = pytest.mark.parametrize("config", CORES.values(), ids=CORES)
ROUGH = Conditions(source_idle=0.2, sink_stall=0.3, memory_stall=0.4, memory_latency=40, pause_clocks=150)


@each_core
@pytest.mark.parametrize(("interval", "conditions"), [(1, Conditions()), (3, ROUGH)], ids=["smooth", "rough"])
def test_pixels_counters_and_sensing_match_golden(config, interval, conditions, rng, seed):
    pair = Pair(config, steep_calibration(config, interval=interval), seed)
    pair.core.set_conditions(conditions)
    pair.attach_adc()
    pair.process(random_frames(rng, config, 3))
    pair.sense()
    for _ in range(2):
        pair.process(random_frames(rng, config, 100))
        before = pair.model.gains.copy()
        pair.volts[:, 1:] += np.linspace(0.01, 0.06, config.ageing.patches)[:, None]
        pair.sense()
        assert (pair.model.gains != before).any()
        pair.process(random_frames(rng, config, 5))
        assert pair.check_history().counts.all()
    np.testing.assert_array_equal(pair.driver.log(), pair.model.log)
