from collections import deque

import numpy as np

from tb.hdl.bus.models import ReadServer, WriteServer, aligned_bursts
from tb.hdl.kit import Part, SideBySide, bench, bench_rng, clocked, pulse, read, start
from tb.stimulus import make_config
from unmura.hdl.ageing.count_memory import CountMemory
from unmura.hdl.ageing.count_ram import READ_LATENCY
from unmura.spec.ageing.config import AgeingLayout
from unmura.spec.ageing.formats import COUNT, LEVEL_BITS

REFERENCE = "the layout of counts and levels in external memory"
BURST, LEVELS_AT, READ_AT, PUT_AT = 4, 0x2000, 3, 12
LAYOUTS = {
    name: AgeingLayout.of(
        make_config(
            width,
            3,
            channels,
            ageing={"block": [1, 1], "memory": "external", "levels": levels},
            memory={"bus_bits": bits},
        )
    )
    for name, width, channels, levels, bits in (
        ("halves", 13, "mono", "wide", 32),
        ("packed", 9, "rgb", "packed", 128),
        ("white", 5, "rgbw", "packed", 64),
        ("lanes", 17, "rgb", "packed", 512),
        ("wide_lanes", 11, "rgb", "wide", 256),
    )
}


class Store:
    """One part, with its memory, and what that should hold."""

    def __init__(self, dut, name, pauses):
        self.part, self.layout, self.rng = Part(dut, name), LAYOUTS[name], bench_rng()
        self.memory = bytearray(self.rng.bytes(2 * LEVELS_AT))
        self.expected, self.word_bytes = self.memory.copy(), self.layout.bus_bits // 8
        self.reads = ReadServer(
            self.part, "read", lambda at: self._word(self.memory, at, self.word_bytes), self.rng, pauses
        )
        self.writes = WriteServer(self.part, self.memory, self.rng, pauses)

    def _word(self, memory, at, size):
        return int.from_bytes(memory[at : at + size], "little")

    async def run(self, row, *, sweep=0, blank=0):
        """Plays the stress counter. Returns the clocks from the first take to the last."""
        part, layout = self.part, self.layout
        first, count = row * layout.slots_per_row, layout.slot_count if sweep else layout.slots_per_row
        self.reads.bursts, self.writes.bursts, self._cell = [], [], []
        await clocked(
            part,
            level_page=LEVELS_AT >> 12,
            port_word=row * layout.words_per_row,
            port_sweep=sweep,
            port_blank=blank,
        )
        await pulse(part, "port_open")
        under_way, takes, skipped, clock = deque([None] * (PUT_AT + 1), PUT_AT + 1), [], {}, 0
        available = 0
        while read(part, "port_busy"):
            take = available and (sweep or under_way[0] is None)
            available, clock = read(part, "port_available"), clock + 1
            under_way.appendleft(first + len(takes) if take else None)
            takes += [clock] * bool(take)
            inputs = {
                "port_take": take,
                "port_read": under_way[READ_AT] is not None,
                "port_put": under_way[PUT_AT] is not None,
            }
            if (slot := under_way[READ_AT + READ_LATENCY]) is not None:
                words = range(8 * slot - 8 * slot % self.word_bytes, 8 * slot + 8, self.word_bytes)
                skipped[slot] = not blank and not self.reads.failing.isdisjoint(words)
                if not blank:
                    assert read(part, "port_old", "port_unreadable") == (
                        self._word(self.expected, 8 * slot, 6),
                        skipped[slot],
                    )
            if (slot := under_way[PUT_AT]) is not None:
                inputs |= self._put(slot, skipped[slot], changes_count=blank or not sweep)
            await clocked(part, **inputs)
        assert len(takes) == count and self.memory == self.expected
        return takes[-1] - takes[0]

    def _put(self, slot, skip, changes_count):
        layout, count = self.layout, int(self.rng.integers(1 << COUNT.bits))
        level = stored = int(
            self.rng.integers(1 << (layout.packed_level_bits if layout.packed else LEVEL_BITS))
        )
        if changes_count and not skip:
            self.expected[8 * slot : 8 * slot + 8] = count.to_bytes(8, "little")
        level_skip = skip
        if layout.packed and layout.colours == 3:
            self._cell = [*self._cell[-3:], (level % 4, skip)]
            stored = level >> 2
            if slot % 4 == 3:
                lows, skips = np.transpose(self._cell[:3])
                stored, level_skip = int(lows @ [1, 4, 16]), skips.any()
        if not level_skip:
            at = LEVELS_AT + layout.level_bytes * slot
            self.expected[at : at + layout.level_bytes] = stored.to_bytes(layout.level_bytes, "little")
        return {"port_count": count, "port_level": level, "port_skip": skip}

    def bursts(self, base, slot_bytes, first, count):
        words = [each * slot_bytes // self.word_bytes for each in (first, first + count)]
        return [
            (base + self.word_bytes * at, size) for at, size in aligned_bursts(words[0], words[1] - 1, BURST)
        ]


async def _stores(dut, pauses):
    await start(
        dut,
        [
            f"{name}_{port}"
            for name in LAYOUTS
            for port in ("port_old", "port_unreadable", "write_beat_payload")
        ],
    )
    return (Store(dut, name, pauses) for name in LAYOUTS)


@bench
async def a_row_is_changed_in_bursts_but_for_counts_that_could_not_be_read(dut):
    for store in await _stores(dut, 0.3):
        slots = store.layout.slots_per_row
        for row in (1, 2, 1):
            await store.run(row)
            counts = store.bursts(0, 8, row * slots, slots)
            assert store.reads.bursts == counts
            assert sorted(store.writes.bursts) == counts + store.bursts(
                LEVELS_AT, store.layout.level_bytes, row * slots, slots
            )
            store.reads.failing = {address for address, _ in counts[1::2]}


@bench
async def a_sweep_is_one_run_and_writes_counts_only_to_clear_them(dut):
    for store in await _stores(dut, 0):
        slots = store.layout.slot_count
        await store.run(0, sweep=1, blank=1)
        assert not store.reads.bursts
        clocks = await store.run(0, sweep=1)
        assert store.writes.bursts == store.bursts(LEVELS_AT, store.layout.level_bytes, 0, slots)
        assert store.word_bytes < 16 or clocks < 1.2 * slots


def test_count_memory(run_bench):
    run_bench(SideBySide(**{name: CountMemory(layout, BURST) for name, layout in LAYOUTS.items()}))
