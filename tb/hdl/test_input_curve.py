import numpy as np
from msgspec.structs import replace

from tb.hdl.beats import check_written_only_while_bypassed, run_beats, values_of
from tb.hdl.kit import Part, SideBySide, arguments, bench, bench_rng, start
from tb.hdl.stages import joined, slot
from tb.stimulus import make_config, random_curves
from unmura.golden.curves import CurvesModel
from unmura.hdl.curves import InputCurve
from unmura.spec.register_map import register_map

REFERENCE = CurvesModel.to_working
CONFIGS = {
    "wider": make_config(4, 4, "mono", 7, 13, lanes=2, demura={}),
    "narrower": make_config(4, 4, "mono", 8, 6, lanes=2, demura={}, dither={}),
}
IDLE = tuple(f"{name}_{port}" for name in CONFIGS for port in ("working", "clipped"))


async def _every_code(dut, name, bypass, scale):
    """(codes, working values), both shaped (beats, lanes, 1), and each beat's `clipped`."""
    video = CONFIGS[name].video
    codes = bench_rng().permutation(video.input_max + 1).reshape(-1, 2, 1)
    got = await run_beats(
        Part(dut, name),
        [slot(valid=1)] * len(codes),
        {"codes": (0, [joined(beat, video.input_bits) for beat in codes])},
        {"working": InputCurve.latency, "clipped": InputCurve.latency + 1},
        {"bypass": bypass, "scale_0": scale},
    )
    return codes, values_of(got["working"], 16, 2)[..., None], got["clipped"]


@bench
async def looks_up_and_scales_every_code(dut):
    await start(dut)
    for name, curves in arguments()["curves"].items():
        for bypassed in (False, True, False):
            curves = replace(curves, scale=bench_rng().integers(0x2000, 0x6000, 1))
            codes, working, _ = await _every_code(dut, name, bypassed, curves.scale[0])
            wanted = CurvesModel(CONFIGS[name].video, curves, bypassed=bypassed).to_working(codes)
            np.testing.assert_array_equal(working, wanted)


@bench
async def scales_and_clips_as_floating_point_does(dut):
    await start(dut)
    codes, working, clipped = await _every_code(dut, "wider", False, 1.5 * 16384)
    exact = arguments()["curves"]["wider"].input[0][codes] * 1.5
    assert np.abs(working - np.minimum(exact, 65535)).max() <= 0.5
    np.testing.assert_array_equal(clipped, (exact >= 65535.5).any(axis=(1, 2)))
    for name, config in CONFIGS.items():
        codes, working, _ = await _every_code(dut, name, True, 16384)
        drive = working / 2 ** (16 - config.video.output_bits)
        assert np.abs(drive - codes / config.video.input_max * config.video.output_max).max() <= 0.5


@bench
async def its_table_is_written_only_while_it_is_bypassed(dut):
    await start(dut)
    table = register_map(CONFIGS["wider"]).table("curves_input_y")
    entry = int(arguments()["curves"]["wider"].input[0, 1])
    await check_written_only_while_bypassed(Part(dut, "wider"), table.number, entry)


def test_input_curve(run_bench, rng):
    curves = {name: random_curves(config.video, rng) for name, config in CONFIGS.items()}
    parts = {
        name: InputCurve(
            each.video, register_map(each).preset(curves[name].program(each.video)).bank("curves")
        )
        for name, each in CONFIGS.items()
    }
    run_bench(SideBySide(**parts), curves=curves)
