from tb.hdl.kit import bench, bench_rng, clocked, read, settled, start, until
from unmura.hdl.video.panel_takeover import PanelTakeover
from unmura.spec.video import Video

REFERENCE = "whole frames or whole test lines, clock by clock"
VIDEO = Video(width=5, height=2, channels="mono", input_bits=6, output_bits=6, pixels_per_clock=2)
SIGNALS = "vsync", "hsync", "de", "data"
OUTPUTS = [f"video_{name}" for name in SIGNALS]


@bench
async def a_frame_passes_whole_or_not_at_all(dut):
    """Frames follow with no gap, so each one's last Hsync comes with the next one's Vsync."""
    await start(dut)
    rng, wanted, hidden, counts = bench_rng(), False, False, [0, 0]
    for clock in range(600):
        wanted ^= rng.random() < 0.1
        row = clock % 6 == 0, clock % 3 == 0, 1, int(rng.integers(1 << 12))
        await settled(
            dut,
            test_wanted=wanted,
            **{f"picture_{name}": each for name, each in zip(SIGNALS, row, strict=True)},
        )
        before, hidden = hidden, wanted if row[0] else hidden
        assert read(dut, *OUTPUTS) == (row[0] and not hidden, row[1] and not before, not hidden, row[3])
        assert read(dut, "taken") == before
        counts[hidden] += 1
        await clocked(dut)
    assert min(counts) > 50


@bench
async def it_is_granted_once_no_row_is_on_and_then_sends_lines(dut):
    await start(dut)
    for blank, scanning in ((0, 0), (1, 1)):
        for _ in range(8):
            await clocked(dut, test_wanted=1, blank=blank, scanning=scanning)
            assert not read(dut, "test_granted")
    await settled(dut, scanning=0)
    assert await until(dut, "test_granted") == 1
    for code in bench_rng().integers(0, 64, 5).tolist():
        trace = []
        while not read(dut, "test_sent"):
            await clocked(dut, test_send=1, test_code=code)
            trace.append(read(dut, *OUTPUTS))
        await clocked(dut)
        await clocked(dut, test_send=0)
        line = [(beat == 0, 0, 1, code * 65) for beat in range(3)]
        assert trace == [*line, (0, 1, 0, 0), (0, 0, 0, 0), (0, 0, 0, 0)]
    await clocked(dut, test_wanted=0)
    assert read(dut, "test_granted", "taken") == (0, 1)


@bench
async def a_line_that_is_given_up_is_not_latched(dut):
    await start(dut)
    await settled(dut, test_wanted=1, blank=1)
    await until(dut, "test_granted")
    await clocked(dut, test_send=1, test_code=5)
    assert read(dut, *OUTPUTS) == (1, 0, 1, 5 * 65)
    for _ in range(8):
        await clocked(dut, test_send=0)
        assert read(dut, *OUTPUTS, "test_sent") == (0, 0, 0, 0, 0)


def test_panel_takeover(run_bench):
    run_bench(PanelTakeover(VIDEO))
