from collections import deque

import cocotb
import pytest

from tb.bench import arguments, bench_rng, clocked, random_pauses, start
from tb.hdl.stages import cells_of_beats, frame_slots, lanes_of, slot
from unmura.hdl.bus.cell_fetcher import CellFetcher
from unmura.spec.cells import CellGrid
from unmura.spec.packing import pack
from unmura.spec.video import Video

BUS_BITS, BASE = 32, 0x7000


async def _memory(dut, image, pauses):
    owed = deque()
    dut.port_burst_ready.value = 1
    while True:
        await dut.aclk.falling_edge
        dut.port_beat_valid.value = answering = bool(owed) and not next(pauses)
        if answering:
            dut.port_beat_payload.value = int.from_bytes(image[owed.popleft() - BASE :][:4], "little")
        if dut.port_burst_valid.value:
            length, address = divmod(int(dut.port_burst_payload.value), 1 << 32)
            assert BASE <= address <= BASE + len(image) - 4 * (length + 1)
            owed.extend(range(address, address + 4 * (length + 1), 4))


@cocotb.test(timeout_time=1, timeout_unit="ms")
async def serves_each_beat_its_own_cells_through_a_small_ring(dut):
    await start(dut, ("cells",))
    grid, rng = arguments()["grid"], bench_rng()
    cells = pack([(rng.integers(0, 1 << grid.cell_bits, grid.shape), grid.cell_bits)])
    cocotb.start_soon(_memory(dut, grid.image(cells, BUS_BITS), random_pauses(rng, 0.4)))
    await clocked(dut, enable=1, base=BASE, may_fetch=1)
    await clocked(dut, slot=slot(apply=1))
    await clocked(dut, slot=0)

    frame = list(zip(frame_slots(grid.video), cells_of_beats(grid, cells), strict=True))
    beats = deque([*frame, *frame[:5], (slot(abandon=1), None), *[(0, None)] * 3, *frame, *frame])
    taken, under_way, checked = (0, None), deque([None] * (CellFetcher.latency - 1)), 0
    while checked < 3 * len(frame) + 5:
        flags, wanted = taken
        may_go = beats and (beats[0][1] is None or (dut.supply_ready.value and rng.random() < 0.9))
        taken = beats.popleft() if may_go else (0, None)
        ends = bool(taken[0] & slot(frame_end=1))
        await clocked(dut, slot=flags, supply_take=taken[1] is not None, supply_frame_end=ends)
        under_way.append(wanted)
        due = under_way.popleft()
        assert (dut.good.value, dut.late.value) == (due is not None, 0)
        if due is not None:
            assert lanes_of(grid, dut.cells, len(due)) == due
            checked += 1


@pytest.mark.parametrize(
    ("simulator", "lanes", "block", "bits"),
    [
        ("icarus", 1, (1, 1), 7),
        ("icarus", 4, (1, 1), 30),
        ("icarus", 2, (3, 2), 12),
        ("verilator", 4, (2, 3), 48),
    ],
)
def test_cell_fetcher(run_bench, lanes, block, bits):
    grid = CellGrid(Video(21, 7, pixels_per_clock=lanes), *block, bits)
    fetcher = CellFetcher(grid, BUS_BITS, 4, prefetch_clocks=2)
    assert fetcher.depth * max(BUS_BITS, grid.padded_entry_bits) < 3 * 8 * grid.memory_bytes(BUS_BITS)
    run_bench(fetcher, grid=grid)
