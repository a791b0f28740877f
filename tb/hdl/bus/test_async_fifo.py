import cocotb
from cocotb.triggers import ClockCycles

from tb.hdl.bus.models import TwoClocks, start_both
from tb.hdl.kit import bench, bench_rng, clocked, pulse, random_pauses, read, until
from unmura.hdl.bus.async_fifo import AsyncFifo

REFERENCE = "the words that went in"


async def _feed(dut, words, pauses):
    for word in words:
        while not read(dut, "i_ready") or next(pauses):
            await clocked(dut, i_valid=0)
        await clocked(dut, i_valid=1, i_payload=word)
    await clocked(dut, i_valid=0)


async def _emptied(dut, period):
    reader = await start_both(dut, period)
    await clocked(dut, clear_writer=1, clear_reader=1)
    await ClockCycles(reader.aclk, 4)
    await ClockCycles(dut.aclk, 4)
    await clocked(dut, clear_writer=0, clear_reader=0)
    await clocked(reader)
    return reader


@bench
@cocotb.parametrize(period=[2_300, 10_100, 37_000])
async def keeps_every_word_in_order_at_any_ratio(dut, period):
    reader, rng = await _emptied(dut, period), bench_rng()
    words, received, pauses = rng.integers(256, size=120).tolist(), [], random_pauses(rng, 0.4)
    cocotb.start_soon(_feed(dut, words, random_pauses(rng, 0.2)))
    while len(received) < len(words):
        ready = not next(pauses)
        if ready and read(dut, "o_valid"):
            received.append(read(dut, "o_payload"))
        await clocked(reader, o_ready=ready)
    assert received == words
    await pulse(dut, "i_valid", i_payload=0)  # left behind, for the next test's clearing to drop


@bench
async def a_word_crosses_in_its_latency(dut):
    reader = await _emptied(dut, 10_000)
    await clocked(dut)
    await pulse(dut, "i_valid", i_payload=77)
    await reader.aclk.falling_edge  # the clocks are half a period apart
    assert 1 + await until(reader, "o_valid") == AsyncFifo.latency
    assert read(dut, "o_payload") == 77


def test_async_fifo(run_bench):
    run_bench(TwoClocks(AsyncFifo(8, 8, "sync", "reader"), "reader"))
