import numpy as np

from tb.hdl.beats import check_written_only_while_bypassed, run_beats, values_of
from tb.hdl.kit import Part, SideBySide, arguments, bench, bench_rng, start
from tb.hdl.stages import joined, slot
from tb.stimulus import make_config, random_curves
from unmura.golden.curves import CurvesModel
from unmura.hdl.curves import OutputCurve
from unmura.spec.register_map import register_map

REFERENCE = CurvesModel.to_drive
#: The knots have more bits of fraction than the second keeps, and fewer than the third.
CONFIGS = {
    "whole": make_config(4, 4, "mono", 7, 13, lanes=2, demura={}),
    "coarse": make_config(4, 4, "mono", 8, 6, lanes=2, demura={}, dither={}),
    "fine": make_config(4, 4, "mono", 8, 13, lanes=2, demura={}, dither={"bits": 5}),
}
IDLE = tuple(f"{name}_{port}" for name in CONFIGS for port in ("drive", "clipped"))
#: Every working value up to 64, and then 32 an octave.
KNOTS = np.concatenate([np.arange(64), *(np.arange(32, 64) * 2**octave for octave in range(1, 11)), [65536]])


async def _drives(dut, name, values, black, bypass):
    config, curves = CONFIGS[name], arguments()["curves"][name]
    got = await run_beats(
        Part(dut, name),
        [slot(valid=1)] * len(values),
        {"corrected": (0, [joined(x, 20) for x in values]), "black": (0, [joined(x, 1) for x in black])},
        {"drive": OutputCurve.latency, "clipped": OutputCurve.latency + 1},
        {"bypass": bypass, "pedestal_0": curves.pedestal[0]},
    )
    bits = config.video.output_bits + config.drive_fraction
    return values_of(got["drive"], bits, 2)[..., None], got["clipped"]


@bench
async def interpolates_round_every_knot_and_saturates(dut):
    await start(dut)
    rng = bench_rng()
    for name, curves in arguments()["curves"].items():
        config = CONFIGS[name]
        near_knots = KNOTS - curves.pedestal[0] - [[0], [1]]
        others = [rng.integers(-9000, 75000, 200), rng.integers(64000, 65536, 20), [-(1 << 15), 300_000]]
        for bypassed in (False, True):
            values = np.concatenate([*([] if bypassed else near_knots), *others]).reshape(-1, 2, 1)
            black = rng.random(values.shape) < 0.05
            drives, _ = await _drives(dut, name, values, black, bypassed)
            model = CurvesModel(config.video, curves, bypassed=bypassed, fraction=config.drive_fraction)
            np.testing.assert_array_equal(drives, np.where(black, 0, model.to_drive(values)))


@bench
async def follows_floating_point_interpolation(dut):
    await start(dut)
    rng = bench_rng()
    for name, curves in arguments()["curves"].items():
        video, step = CONFIGS[name].video, 0.5 ** CONFIGS[name].drive_fraction
        raised = np.append(2 ** rng.uniform(0, 16.1, 160), 65540 - 2 ** rng.uniform(0, 12, 60)).astype(int)
        raised = raised.reshape(-1, 2, 1)
        drives, clipped = await _drives(dut, name, raised - curves.pedestal[0], 0 * raised, False)
        exact = np.interp(np.minimum(raised, 65535), KNOTS, curves.output[0] / 2 ** (16 - video.output_bits))
        error = np.minimum(exact, video.output_max) - drives * step
        low, high = (-0.5, 0.5) if step == 1 else (0, step)
        assert low <= error.min() and error.max() < high
        beyond = (exact >= video.output_max + 0.5) | (raised > 65535)
        np.testing.assert_array_equal(clipped, beyond.any(axis=(1, 2)))


@bench
async def its_table_is_written_only_while_it_is_bypassed(dut):
    await start(dut)
    table = register_map(CONFIGS["whole"]).table("curves_output_y")
    start_at, end_at = map(int, arguments()["curves"]["whole"].output[0, 1:3])
    await check_written_only_while_bypassed(
        Part(dut, "whole"), table.number, start_at | end_at - start_at << 16
    )


def test_output_curve(run_bench, rng):
    curves, parts = {}, {}
    for name, config in CONFIGS.items():
        curves[name] = random_curves(config.video, rng)
        bank = register_map(config).preset(curves[name].program(config.video)).bank("curves")
        parts[name] = OutputCurve(config.video, bank, config.drive_fraction)
    run_bench(SideBySide(**parts), curves=curves)
