import cocotb
import numpy as np

from tb.hdl.ageing.tables import read_table, write_table
from tb.hdl.kit import bench, bench_rng, check_pipeline, clocked, pulse, random_words, read, start
from unmura.hdl.ageing.count_ram import READ_LATENCY, CountRam
from unmura.spec.ageing.formats import COUNT, STRESS_SHIFT
from unmura.spec.registers import Table

REFERENCE = "An array of counts"
TABLE, PER_WORD = Table("counts", 0x37, 12, COUNT.bits, ""), 3


@bench
async def the_counter_and_the_host_share_the_counts(dut):
    await start(dut)
    rng = bench_rng()
    counts = random_words(rng, COUNT.bits, TABLE.depth)
    assert await write_table(dut, TABLE, counts)
    await clocked(dut, locked=1)
    assert not await write_table(dut, TABLE, counts[:1] ^ 1)
    for word in (2, 0, 1):
        # The host reads meanwhile, and a count is put back unchanged.
        host = cocotb.start_soon(read_table(dut, TABLE))
        await visit(dut, rng, word, counts, counts)
        assert await host == counts.tolist()
        new = random_words(rng, COUNT.bits, TABLE.depth)
        await visit(dut, rng, word, counts, new)
        counts[PER_WORD * word :] = new[PER_WORD * word :]
    assert await read_table(dut, TABLE) == counts.tolist()
    order = rng.permutation(TABLE.depth)
    await check_pipeline(
        dut, 2, {"watch": order}, {"stress": counts[order] >> STRESS_SHIFT, "steady": [1] * 12}
    )


async def visit(dut, rng, word, old, new):
    """Reads each count from `word` on, and puts the new ones."""
    await pulse(dut, "port_open", port_word=word)
    await clocked(dut)
    slots = range(PER_WORD * word, TABLE.depth)
    reads = np.cumsum(rng.integers(2, 5, len(slots)))
    wanted = dict(zip(reads.tolist(), old[slots], strict=True))
    clocks = range(reads[-1] + 2)
    inputs, expected = [clock in wanted for clock in clocks], [wanted.get(clock) for clock in clocks]
    await check_pipeline(dut, READ_LATENCY, {"port_read": inputs}, {"port_old": expected})
    for count in new[slots]:
        await pulse(dut, "port_put", port_count=count)
        await clocked(dut)
    await clocked(dut)
    assert read(dut, "steady", "port_available", "port_unreadable") == (0, 1, 0)


def test_count_ram(run_bench):
    run_bench(CountRam(TABLE, PER_WORD, watched=True))
