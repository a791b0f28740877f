import numpy as np

from tb.hdl.kit import Part, SideBySide, bench, bench_rng, check_pipeline, clocked, latency_of, read, start
from tb.hdl.stages import joined, parted, table_access, through
from unmura.hdl.bus.table_memory import TableMemory
from unmura.spec.registers import Table

REFERENCE = "the entries that were written or built in"
TABLE = Table("loaded", 5, 11, 41, "")
PRESET = Table("preset", 0x82, 16, 9, "", (np.arange(16, dtype=np.uint32)[:, None] * 167 + 5) % 512)
UNREAD = "loaded_entry", "preset_entry"


@bench
async def loads_reads_back_and_refuses_while_locked(dut):
    await start(dut)
    part, rng = Part(dut, "loaded"), bench_rng()
    entries = rng.integers(0, 1 << TABLE.width, TABLE.depth).tolist()
    words = {
        (index, word): each >> 32 * word & 0xFFFFFFFF for index, each in enumerate(entries) for word in (0, 1)
    }
    for place, word in words.items():
        assert await table_access(part, "bus", 5, *place, word) == (False, 0)
    await clocked(part, locked=1)
    assert await table_access(part, "bus", 5, 3, 0, 123) == (True, 0)
    for place, word in words.items():
        assert await table_access(part, "bus", 5, *place) == (False, word)

    # Video has both readers, and a host read that arrives meanwhile must wait for it.
    indexes = rng.integers(0, TABLE.depth, (40, 2))
    rows = [{"busy": 1, "index": joined(pair, 4), "bus_start": row == 5} for row, pair in enumerate(indexes)]
    got = await through(
        part, TableMemory.latency, lambda: (parted(part.entry, 41), read(part, "bus_done")), rows
    )
    assert got == [([entries[index] for index in pair], 0) for pair in indexes]
    answers = await through(part, 1, lambda: read(part, "bus_done"), [{"busy": 0}, *[{"busy": 1}] * 5])
    assert answers == [0, 0, 1, 0, 0, 0]


@bench
async def starts_with_its_contents_and_answers_only_to_its_number(dut):
    await start(dut)
    part = Part(dut, "preset")
    for bit in range(8):
        stranger = {"bus_start": 1, "bus_write": 1, "bus_table": PRESET.number ^ 1 << bit}
        assert not any(
            await through(part, 1, lambda: read(part, "bus_done"), [stranger, *[{"bus_start": 0}] * 3])
        )
    index = np.tile(bench_rng().permutation(PRESET.depth), 2)
    inputs = {"index": index, "busy": np.ones_like(index)}
    await check_pipeline(part, TableMemory.latency, inputs, {"entry": PRESET.initial[index, 0]})
    for write, clocks in ((1, 2), (0, 2 + TableMemory.latency)):
        await clocked(part, busy=0, bus_table=PRESET.number, bus_write=write)
        assert await latency_of(part, "bus_start", "bus_done") == clocks


def test_table_memory(run_bench):
    run_bench(SideBySide(loaded=TableMemory(TABLE, readers=2), preset=TableMemory(PRESET)))
