"""The table on chip, the decoders and the correctors together, without the rest of the core."""

import numpy as np

from tb.hdl.beats import beats_of, frames_of, run_beats
from tb.hdl.kit import Part, SideBySide, arguments, bench, bench_rng, start
from tb.hdl.stages import frame_slots
from tb.stimulus import make_config, random_demura
from unmura.golden.demura import DemuraModel
from unmura.hdl.demura.block import DemuraBlock
from unmura.spec.register_map import register_map

REFERENCE = DemuraModel.correct
WORKING_AT = 8
CONFIGS = {
    name: make_config(8, 5, channels, lanes=lanes, demura=demura)
    for name, (channels, lanes, demura) in {
        "usual": ("rgb", 1, {}),
        "paged": ("rgb", 2, {"offset_bits": 4, "gain_bits": 6, "flag_bits": 2}),
        "eight": ("mono", 4, {"segments": 8, "group": [2, 2]}),
        "narrow": (
            "mono",
            2,
            {"segments": 2, "group": [3, 2], "offset_bits": 2, "gain_bits": 12, "exceptions": True},
        ),
        "extreme": ("rgbw", 1, {"offset_bits": [0, 1, 16, 3], "gain_bits": [5, 0, 16, 1], "group": "row"}),
        "plain": ("mono", 1, {"segments": 4, "exceptions": False}),
        "codebook": ("rgb", 1, {"index_bits": [3, 4, 2], "segments": 4}),
        "shared": ("mono", 2, {"index_bits": 3, "group": [3, 2]}),
    }.items()
}
WILD = ("usual", "eight", "extreme", "shared")
IDLE = tuple(f"{name}_corrected" for name in CONFIGS)


async def _corrected(dut, name, working, bypass=False):
    video, layout = CONFIGS[name].video, CONFIGS[name].demura_layout
    calibration, latency = arguments()["cases"][name]
    registers = calibration.program(layout, 32, 0).registers
    settings = {
        f"regs_{each}_{field}": value for each in registers for field, value in registers[each].items()
    }
    got = await run_beats(
        Part(dut, name),
        frame_slots(video) * len(working),
        {"working": (WORKING_AT, beats_of(video, working, 16))},
        {"corrected": WORKING_AT + latency},
        settings | {"bypass": bypass},
    )
    return frames_of(video, got["corrected"], 20, signed=True)


@bench
async def corrects_by_its_table_and_passes_on_when_bypassed(dut):
    await start(dut)
    for name, config in CONFIGS.items():
        layout, (calibration, _) = config.demura_layout, arguments()["cases"][name]
        working = bench_rng().integers(0, 1 << 16, (3 if layout.segments > 1 else 2, *config.video.shape))
        if layout.segments > 1:
            working[1] = calibration.bounds[:, 0]
            working[2] = np.maximum(calibration.bounds[:, -1] - 1, 0)
        wanted = DemuraModel(layout, calibration).correct(working)
        np.testing.assert_array_equal(await _corrected(dut, name, working), wanted, name)
        np.testing.assert_array_equal(await _corrected(dut, name, working[:1], True), working[:1], name)


@bench
async def is_within_half_a_step_of_floating_point(dut):
    await start(dut)
    for name in ("plain", "codebook"):
        stored, _ = arguments()["cases"][name]
        working = bench_rng().integers(0, 1 << 16, CONFIGS[name].video.shape)
        (corrected,) = await _corrected(dut, name, working[None])
        for (y, x, colour), value in np.ndenumerate(working):
            at = colour, sum(value >= bound for bound in stored.bounds[colour])
            if name == "codebook":
                gain, offset = stored.codebooks[colour][stored.indices[y, x, colour], at[1]]
            else:
                gain = stored.gain_mean[at] + float(stored.gain_codes[y, x][at]) * stored.gain_step[at]
                offset = (
                    stored.offset_mean[at] + float(stored.offset_codes[y, x][at]) * stored.offset_step[at]
                )
            assert abs(corrected[y, x, colour] - (value * gain / 16384 + offset)) <= 0.5


def test_demura_block(run_bench, rng):
    cases, parts = {}, {}
    for name, config in CONFIGS.items():
        calibration = random_demura(config, rng, wild=name in WILD)
        bank = register_map(config).preset(calibration.program(config.demura_layout, 32, 0)).bank("demura")
        parts[name] = DemuraBlock(config, bank, WORKING_AT)
        cases[name] = calibration, parts[name].latency
    run_bench(SideBySide(**parts), cases=cases)
