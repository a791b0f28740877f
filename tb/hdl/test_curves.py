import cocotb
import numpy as np

from tb.bench import arguments, bench_rng, clocked, start
from tb.hdl.stages import joined, parted, slot, through
from tb.stimulus import make_config, random_curves
from unmura.golden.curves import CurvesModel
from unmura.hdl.curves import InputCurve, OutputCurve
from unmura.spec.curves import knot_positions
from unmura.spec.register_map import register_map

CONFIG = make_config(4, 4, "mono", 7, 13, lanes=2, demura={})
VIDEO = CONFIG.video


async def _after_applying(dut, rows, **settings):
    """`rows` as beats straight behind the slot that applies `settings`."""
    await clocked(dut, slot=slot(apply=1), **settings)
    return [{"slot": slot(valid=1), **row} for row in rows]


@cocotb.test()
async def looks_up_and_scales_every_code(dut):
    await start(dut, ("working",))
    curves = arguments()["curves"]
    codes = bench_rng().permutation(VIDEO.input_max + 1).reshape(-1, 2, 1)
    for bypassed in (False, True, False):
        rows = [{"codes": joined(beat, VIDEO.input_bits)} for beat in codes]
        rows = await _after_applying(dut, rows, bypass=bypassed, scale_0=curves.scale[0])
        got = await through(dut, InputCurve.latency, lambda: parted(dut.working, 16), rows)
        np.testing.assert_array_equal(
            got, CurvesModel(VIDEO, curves, bypassed=bypassed).to_working(codes)[..., 0]
        )


@cocotb.test()
async def interpolates_round_every_knot_and_saturates(dut):
    await start(dut, ("drive",))
    curves, rng = arguments()["curves"], bench_rng()
    near_knots = knot_positions() - curves.pedestal[0] + rng.integers(-1, 1, (2, 1)) * [[1], [0]] - [[0], [1]]
    values = np.concatenate([near_knots.ravel(), rng.integers(-9000, 75000, 300), [-(1 << 15), 300_000]])
    values = values.reshape(-1, 2, 1)
    black = rng.random(values.shape) < 0.05
    for bypassed in (False, True):
        rows = [
            {"corrected": joined(x, 20), "black": joined(dark, 1)}
            for x, dark in zip(values, black, strict=True)
        ]
        rows = await _after_applying(dut, rows, bypass=bypassed, pedestal_0=curves.pedestal[0])
        got = await through(dut, OutputCurve.latency, lambda: parted(dut.drive, VIDEO.output_bits), rows)
        wanted = np.where(black, 0, CurvesModel(VIDEO, curves, bypassed=bypassed).to_drive(values))
        np.testing.assert_array_equal(got, wanted[..., 0])


def _run(run_bench, rng, kind, test):
    curves = random_curves(VIDEO, rng)
    run_bench(
        kind(VIDEO, register_map(CONFIG).preset(curves.program(VIDEO)).bank("curves")), test, curves=curves
    )


def test_input_curve(run_bench, rng):
    _run(run_bench, rng, InputCurve, "looks_up_and_scales_every_code")


def test_output_curve(run_bench, rng):
    _run(run_bench, rng, OutputCurve, "interpolates_round_every_knot_and_saturates")
