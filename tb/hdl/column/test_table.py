import numpy as np

from tb.hdl.kit import (
    Part,
    SideBySide,
    bench,
    bench_rng,
    check_pipeline,
    clocked,
    latency_of,
    packed,
    read,
    start,
)
from tb.hdl.stages import joined
from tb.stimulus import make_config
from tb.system.column.rig import random_table
from unmura.hdl.column.table import ColumnTable, table_answer
from unmura.spec.column.layout import ColumnLayout

REFERENCE = "an array of entries, and `spec.column.layout.ColumnLayout.coordinates`"
SHAPES = {"even": (17, 2), "placed": ([0, 3, 20, 21, 50, 63], 1), "full": ("full", 1)}
CONFIGS = {
    name: make_config(2, 1, "rgb", 6, 6, lanes, column={"knots": knots})
    for name, (knots, lanes) in SHAPES.items()
}
#: Of a lookup, and of a read through the port.
LATENCIES = {"even": (6, 9), "placed": (5, 8), "full": (3, 6)}


def built_in(name):
    return random_table(CONFIGS[name], np.random.default_rng(0))


def answer(layout, entries, state, code):
    at = layout.coordinates[code]
    knot = at >> layout.span_bits
    even, odd = (knot, None) if layout.full else sorted((knot, knot + 1), key=lambda each: each % 2)
    fields = {"even": entries[even], "odd": 0 if layout.full else entries[odd], "state": state}
    return packed(
        table_answer(layout), **fields, **({"along": at % (2 << layout.span_bits)} if layout.placed else {})
    )


async def check_video(part, name, table, rng):
    layout, video = ColumnLayout.of(CONFIGS[name]), CONFIGS[name].video
    lanes, beats = video.pixels_per_clock, rng.integers(0, video.beats_per_line, 100)
    codes = rng.integers(0, 64, (100, lanes, 3))
    found = [
        [
            answer(
                layout,
                table.entries[beat * lanes + lane, colour],
                table.states[beat * lanes + lane, colour],
                code,
            )
            for (lane, colour), code in np.ndenumerate(each)
        ]
        for beat, each in zip(beats, codes, strict=True)
    ]
    inputs = {"video": [1] * 100, "codes": [joined(each, 6) for each in codes]} | (
        {"beat": beats} if lanes == 1 else {}
    )
    await check_pipeline(
        part,
        LATENCIES[name][0],
        inputs,
        {"found": [joined(each, table_answer(layout).size) for each in found]},
    )
    await clocked(part, video=0)


@bench
async def looks_up_what_was_built_in_and_then_what_was_written(dut):
    await start(dut)
    rng = bench_rng()
    for name, config in CONFIGS.items():
        part, table = Part(dut, name), random_table(config, rng)
        await check_video(part, name, built_in(name), rng)
        for (x, colour), state in np.ndenumerate(table.states):
            for index, entry in enumerate(table.entries[x, colour]):
                await clocked(
                    part,
                    port_write_entry=1,
                    port_write_state=0,
                    port_column=x << 2 | colour,
                    port_index=index,
                    port_value=entry,
                )
            await clocked(part, port_write_entry=0, port_write_state=1, port_value=state)
        for _ in range(3):
            await clocked(part, port_write_state=0)
        await check_video(part, name, table, rng)
        for x, colour, index in rng.integers(0, table.entries.shape, (15, 3)):
            clocks = await latency_of(
                part, "port_read", "port_answered", port_column=x << 2 | colour, port_index=index
            )
            assert clocks == LATENCIES[name][1] and read(part, "reading")
            assert (part.port_entry.value.to_signed(), read(part, "port_state")) == (
                table.entries[x, colour, index],
                table.states[x, colour],
            )
            await clocked(part)


def test_table(run_bench):
    run_bench(
        SideBySide(
            **{name: ColumnTable(ColumnLayout.of(config), built_in(name)) for name, config in CONFIGS.items()}
        )
    )
