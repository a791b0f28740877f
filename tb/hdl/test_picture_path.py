"""The blocks in their order, without the stream and the buses round them."""

import numpy as np

from tb.hdl.kit import Part, SideBySide, arguments, bench, bench_rng, check_pipeline, clocked, start
from tb.hdl.stages import frame_slots, joined, slot, table_access
from tb.stimulus import make_config, random_demura, random_frames
from unmura.golden.core import GoldenCore
from unmura.hdl.picture_path import PicturePath
from unmura.spec.calibration import Calibration, Controls
from unmura.spec.register_map import register_map
from unmura.spec.registers import Access

REFERENCE = GoldenCore
CONFIGS = {
    "bare": make_config(4, 2, "rgb", 7, 9, lanes=2),
    "demura": make_config(5, 3, "rgb", 6, 10, demura={}),
}


def _registers(config, calibration):
    return register_map(config).preset(calibration.program(config))


async def _check_frames(part, name, controls, rng):
    config, (calibration, latency) = CONFIGS[name], arguments()[name]
    video = config.video
    bypasses = {f"{block}_bypass": block in controls.bypass for block in config.blocks}
    await clocked(part, slot=slot(apply=1), keep_black=controls.keep_black, **bypasses)
    frames = random_frames(video, rng, 4)
    drive = GoldenCore(config, calibration, controls).process(frames)
    slots, codes, picture = [], [], []
    beats = (each.reshape(len(frames) * video.beats_per_frame, -1) for each in (frames, drive))
    for flags, given, wanted in zip(frame_slots(video) * len(frames), *beats, strict=True):
        gap = int(rng.random() < 0.3)
        slots += [flags, *[0] * gap]
        codes += [joined(given, video.input_bits), *rng.integers(1 << 60, size=gap)]
        picture += [joined(wanted, video.output_bits), *[None] * gap]
    slots, codes, picture = [*slots, 0], [*codes, 0], [*picture, None]
    await check_pipeline(
        part, latency, {"slot": slots, "codes": codes}, {"picture_slot": slots, "picture": picture}
    )


@bench
async def rescales_when_it_has_no_blocks(dut):
    await start(dut)
    await _check_frames(Part(dut, "bare"), "bare", Controls(), bench_rng())


@bench
async def matches_golden_with_each_block_bypassed_in_turn(dut):
    await start(dut)
    part, rng, config = Part(dut, "demura"), bench_rng(), CONFIGS["demura"]
    registers = _registers(config, arguments()["demura"][0])
    settings = {
        f"{block}_regs_{register.name}_{field.name}": field.reset
        for block in config.blocks
        for register in registers.bank(block).registers
        for field in register.fields
        if field.access is Access.SETTING
    }
    await clocked(part, **settings)
    for bypassed, keep_black in (((), True), (("demura",), False), (("curves",), True), ((), False)):
        await _check_frames(part, "demura", Controls(frozenset(bypassed), keep_black), rng)
    for table in registers.tables:
        if table.initial is not None:
            index = int(rng.integers(len(table.initial)))
            answer = await table_access(part, "table", table.number, index)
            assert answer == (False, np.ravel(table.initial[index])[0]), table.name


def test_picture_path(run_bench, rng):
    paths, built = {}, {}
    for name, config in CONFIGS.items():
        calibration = Calibration(demura=random_demura(config, rng) if config.demura else None)
        paths[name] = PicturePath(config, _registers(config, calibration))
        built[name] = calibration, paths[name].latency
    run_bench(SideBySide(**paths), **built)
