import cocotb

from tb.bench import bench_rng, clocked, start
from tb.hdl.stages import joined, parted, table_access, through
from unmura.hdl.bus.table_memory import TableMemory
from unmura.spec.registers import Table

TABLE = Table("sample", 5, 11, 41, "")


@cocotb.test()
async def loads_reads_back_and_refuses_while_locked(dut):
    await start(dut, ("entry",))
    rng = bench_rng()
    entries = [int(each) for each in rng.integers(0, 1 << TABLE.width, TABLE.depth)]
    places = [(index, word) for index in range(TABLE.depth) for word in range(2)]
    for index, word in places:
        assert await table_access(dut, "bus", 5, index, word, entries[index] >> 32 * word & 0xFFFFFFFF) == (
            False,
            0,
        )
    await clocked(dut, locked=1)
    assert await table_access(dut, "bus", 5, 3, 0, 123) == (True, 0)
    for index, word in places:
        assert await table_access(dut, "bus", 5, index, word) == (
            False,
            entries[index] >> 32 * word & 0xFFFFFFFF,
        )

    # Video has both readers, and a host read that arrives meanwhile must wait for it.
    indexes = rng.integers(0, TABLE.depth, (40, 2))
    rows = [{"busy": 1, "index": joined(pair, 4), "bus_start": row == 5} for row, pair in enumerate(indexes)]
    got = await through(
        dut, TableMemory.latency, lambda: (parted(dut.entry, 41), int(dut.bus_done.value)), rows
    )
    assert got == [([entries[index] for index in pair], 0) for pair in indexes]
    answers = await through(dut, 1, lambda: int(dut.bus_done.value), [{"busy": 0}, *[{"busy": 1}] * 5])
    assert sum(answers) == 1


def test_table_memory(run_bench):
    run_bench(TableMemory(TABLE, readers=2))
