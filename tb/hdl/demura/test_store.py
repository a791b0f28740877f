from tb.hdl.beats import run_beats, values_of
from tb.hdl.demura.decoding import calibrated
from tb.hdl.kit import Part, SideBySide, arguments, bench, bench_rng, start
from tb.hdl.stages import cells_of_beats, frame_slots, slot, table_access
from tb.stimulus import make_config
from unmura.hdl.demura.store import CellStore

REFERENCE = "each pixel's cell, picked by its position"
CONFIGS = {
    "pixels": make_config(7, 4, "mono", lanes=2, demura={}),
    "blocks": make_config(14, 5, "mono", lanes=4, demura={"group": [3, 2]}),
}
IDLE = tuple(f"{name}_cells" for name in CONFIGS)


@bench
async def follows_the_video_through_gaps_and_an_abandoned_frame(dut):
    await start(dut)
    rng = bench_rng()
    for name, config in CONFIGS.items():
        layout, lanes = config.demura_layout, config.video.pixels_per_clock
        grid, words = layout.grid, arguments()["cases"][name][0].words(layout)
        frame = list(zip(frame_slots(config.video), cells_of_beats(grid, words), strict=True))
        beats = [*frame, *frame[:6], (slot(abandon=1), None), (slot(valid=1), None), *frame]
        beats = [each for beat in beats for each in [beat] + [(0, None)] * (rng.random() < 0.3)]
        slots, wanted = zip(*beats, strict=True)
        outputs = dict.fromkeys(("cells", "good"), CellStore.latency)
        got = await run_beats(Part(dut, name), slots, {}, outputs, {"enable": 1})
        assert got["good"] == [cells is not None for cells in wanted]
        for entry, cells in zip(
            values_of(got["cells"], grid.cell_bits, grid.cells_per_entry), wanted, strict=True
        ):
            if cells is not None:
                assert [entry[lane * len(entry) // lanes] for lane in range(len(cells))] == cells


@bench
async def can_be_written_only_while_it_is_not_enabled(dut):
    await start(dut)
    store, table = Part(dut, "pixels"), arguments()["cases"]["pixels"][1]
    for enable, word in ((0, 0x1111_2222), (1, 0x3333_4444)):
        got = await run_beats(
            store, frame_slots(CONFIGS["pixels"].video), {}, {"good": 3}, {"enable": enable}
        )
        assert set(got["good"]) == {enable}
        assert await table_access(store, "table", table.number, 2, data=word) == (enable, 0)
        assert await table_access(store, "table", table.number, 2) == (0, 0x1111_2222)


def test_store(run_bench, rng):
    cases = {name: calibrated(config, rng, "demura_coefficients") for name, config in CONFIGS.items()}
    parts = {name: CellStore(config.demura_layout.grid, cases[name][1]) for name, config in CONFIGS.items()}
    run_bench(SideBySide(**parts), cases=cases)
