"""The table on chip, the decoders and the correctors together, without the rest of the core."""

import cocotb
import numpy as np
import pytest

from tb.bench import arguments, bench_rng, clocked, start
from tb.hdl.stages import frame_slots, joined, parted, signed, slot, through
from tb.stimulus import make_config, random_demura
from unmura.golden.demura import DemuraModel
from unmura.hdl.demura.block import DemuraBlock
from unmura.spec.register_map import register_map

WORKING_AT = 8


@cocotb.test()
async def corrects_by_its_table_and_passes_on_when_bypassed(dut):
    await start(dut, ("corrected",))
    config, calibration, latency = (arguments()[name] for name in ("built", "calibration", "latency"))
    video, layout, rng = config.video, config.demura_layout, bench_rng()
    for register, fields in calibration.program(layout, 32, 0).registers.items():
        for field, value in fields.items():
            getattr(dut, f"regs_{register}_{field}").value = int(value) & 0xFFFF
    working = rng.integers(0, 1 << 16, (3, *video.shape))
    if layout.segments > 1:
        working[0] = calibration.bounds[:, 0]
        working[1] = np.maximum(calibration.bounds[:, -1] - 1, 0)

    for bypassed in (False, True):
        await clocked(dut, bypass=bypassed, slot=slot(apply=1))
        beats = working.reshape(-1, video.pixels_per_clock * len(video.colours))
        rows = [{"slot": each} for each in frame_slots(video) * len(working)] + [
            {"slot": 0} for _ in range(WORKING_AT)
        ]
        for row, beat in zip(rows[WORKING_AT:], beats, strict=True):
            row["working"] = joined(beat, 16)
        got = await through(
            dut, latency, lambda: [signed(each, 20) for each in parted(dut.corrected, 20)], rows
        )
        wanted = working if bypassed else DemuraModel(layout, calibration).correct(working)
        np.testing.assert_array_equal(np.reshape(got[WORKING_AT:], working.shape), wanted)


@pytest.mark.parametrize(
    ("simulator", "channels", "lanes", "demura", "wild"),
    [
        ("verilator", "rgb", 1, {}, True),
        ("icarus", "rgb", 2, {"offset_bits": 4, "gain_bits": 6, "flag_bits": 2}, False),
        ("icarus", "mono", 4, {"segments": 8, "group": [2, 2]}, True),
        (
            "icarus",
            "mono",
            2,
            {"segments": 2, "group": [3, 2], "offset_bits": 2, "gain_bits": 12, "exceptions": True},
            False,
        ),
        (
            "icarus",
            "rgbw",
            1,
            {"offset_bits": [0, 1, 16, 3], "gain_bits": [5, 0, 16, 1], "group": "row"},
            True,
        ),
    ],
)
def test_demura_block(run_bench, rng, channels, lanes, demura, wild):
    config = make_config(8, 5, channels, lanes=lanes, demura=demura)
    calibration = random_demura(config, rng, wild=wild)
    bank = register_map(config).preset(calibration.program(config.demura_layout, 32, 0)).bank("demura")
    block = DemuraBlock(config, bank, WORKING_AT)
    run_bench(block, built=config, calibration=calibration, latency=block.latency)
