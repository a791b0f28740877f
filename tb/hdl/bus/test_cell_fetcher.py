from collections import deque

from tb.hdl.bus.models import ReadServer
from tb.hdl.kit import Part, SideBySide, bench, bench_rng, clocked, read, start
from tb.hdl.stages import cells_of_beats, frame_slots, lanes_of, slot
from unmura.hdl.bus.cell_fetcher import CellFetcher
from unmura.spec.cells import CellGrid
from unmura.spec.packing import pack
from unmura.spec.video import Video

REFERENCE = cells_of_beats
BUS_BITS, BASE = 32, 0x7000
GRIDS = {
    name: CellGrid(Video(21, 7, pixels_per_clock=lanes), *block, bits)
    for name, lanes, block, bits in (
        ("narrow", 1, (1, 1), 7),
        ("wide", 4, (1, 1), 30),
        ("blocks", 2, (3, 2), 12),
        ("wide_blocks", 4, (2, 3), 48),
    )
}


async def _each_fetcher(dut):
    await start(dut)
    for name, grid in GRIDS.items():
        part, rng = Part(dut, name), bench_rng()
        cells = pack([(rng.integers(0, 1 << grid.cell_bits, grid.shape), grid.cell_bits)])
        image = grid.image(cells, BUS_BITS)
        words = {BASE + at: int.from_bytes(image[at : at + 4], "little") for at in range(0, len(image), 4)}
        server = ReadServer(part, "port", words.__getitem__, rng, 0.1)
        await clocked(part, enable=1, base=BASE, may_fetch=1)
        await clocked(part, slot=slot(apply=1))
        await clocked(part, slot=0)
        yield part, grid, server, list(zip(frame_slots(grid.video), cells_of_beats(grid, cells), strict=True))


async def _play(part, grid, beats, may_take):
    """Returns for each placed beat whether it was served. Those that are must have their own cells."""
    beats, served = deque([*beats, *[(0, None)] * (CellFetcher.latency + 1)]), []
    taken, under_way = (0, None), deque([None] * (CellFetcher.latency - 1))
    while beats:
        flags, wanted = taken
        taken = beats.popleft() if beats[0][1] is None or may_take() else (0, None)
        ends = bool(taken[0] & slot(frame_end=1))
        await clocked(part, slot=flags, supply_take=taken[1] is not None, supply_frame_end=ends)
        under_way.append(wanted)
        due, (good, late) = under_way.popleft(), read(part, "good", "late")
        assert good + late == (due is not None)
        assert not good or lanes_of(grid, part.cells, len(due)) == due
        served += [good] * (due is not None)
    return served


@bench
async def serves_each_beat_its_own_cells_through_a_small_ring(dut):
    rng = bench_rng()
    async for part, grid, _, frame in _each_fetcher(dut):
        beats = [*frame, *frame[:5], (slot(abandon=1), None), *[(0, None)] * 3, *frame, *frame]
        assert all(
            await _play(
                part, grid, beats, lambda part=part: read(part, "supply_ready") and rng.random() < 0.9
            )
        )


@bench
async def video_that_cannot_wait_is_served_again_in_the_same_frame(dut):
    async for part, grid, server, frame in _each_fetcher(dut):
        cut = len(frame) // 3
        server.stopped = True
        assert not any(await _play(part, grid, [*frame, *frame[:cut]], lambda: True))
        server.stopped = False
        for _ in range(150):
            await clocked(part)
        assert all(await _play(part, grid, frame[cut : cut + 2], lambda: True))
        await _play(part, grid, frame[cut + 2 :], lambda: True)
        assert all(await _play(part, grid, frame, lambda part=part: read(part, "supply_ready")))


def test_cell_fetcher(run_bench):
    run_bench(
        SideBySide(
            **{name: CellFetcher(grid, BUS_BITS, 4, prefetch_clocks=2) for name, grid in GRIDS.items()}
        )
    )
