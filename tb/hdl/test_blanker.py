import numpy as np

from tb.hdl.kit import Part, SideBySide, bench, bench_rng, clocked, read, settled, start
from tb.hdl.stages import frame_slots, slot
from unmura.hdl.blanker import COMPENSATED_AT, Blanker
from unmura.spec.video import Video

REFERENCE = "Each frame, or black, by the settings at its start"
VIDEO = Video(3, 2, "mono")
PATH_CLOCKS = {"plain": 3, "ageing": 9}


def clocks_of(rng, with_ageing):
    """(slot, settings, compensated, whether the beat is black, whether it begins a frame that is held)."""
    settings, clocks = (1, 0), [(slot(apply=1), (1, 0), 0, None, None)]
    for _ in range(80):
        new, compensated, rides = tuple(rng.random(2) < 0.4), rng.random() < 0.6, rng.random() < 0.5
        black = settings[0] or (with_ageing and settings[1] and not compensated)
        for flags in frame_slots(VIDEO):
            applies = rides and flags & slot(frame_end=1)
            # Between two `apply`s, the registers may hold anything.
            written = new if applies else tuple(rng.integers(0, 2, 2))
            held = settings[0] if flags & slot(first=1) else None
            clocks.append((flags | slot(apply=bool(applies)), written, compensated, black, held))
        clocks += [] if rides else [(slot(apply=1), new, compensated, None, None)]
        if settings[0] and rng.random() < 0.5:
            clocks.append((slot(valid=1), new, compensated, True, None))  # a stray beat stays black
        settings = new
    return clocks


@bench
async def blanks_whole_frames(dut):
    await start(dut)
    rng = bench_rng()
    for name, latency in PATH_CLOCKS.items():
        part, hold = Part(dut, name), None
        slots, settings, compensated, black, held = zip(*clocks_of(rng, name == "ageing"), strict=True)
        for clock, picture in enumerate(rng.integers(1, 1024, len(slots))):
            late = np.take(compensated, clock - COMPENSATED_AT, mode="clip")
            blank, waits = settings[clock]
            await settled(
                part,
                slot=slots[clock],
                blank=blank,
                until_compensated=waits,
                compensated=late,
                picture=picture,
            )
            assert held[clock] in (None, hold)
            hold = read(part, "hold")
            if clock >= latency and (dark := black[clock - latency]) is not None:
                assert read(part, "dark", "shown") == (dark, 0 if dark else picture)
            await clocked(part)


def test_blanker(run_bench):
    parts = {name: Blanker(VIDEO, each, with_ageing=name == "ageing") for name, each in PATH_CLOCKS.items()}
    run_bench(SideBySide(**parts))
