"""What a whole core asks of its memory, and how far video gets without it."""

import itertools

import numpy as np
import pytest

from tb.hdl.ageing.cases import LARGE_BLOCKS, Pair, steep_calibration, still_calibration
from tb.soak.cores import EXTERNAL
from tb.stimulus import random_frames
from unmura.golden.core import GoldenCore
from unmura.sim.beats import to_beats, to_frames
from unmura.sim.harness import Conditions
from unmura.spec.config import PAGE_BYTES

VIDEO, BUS_BITS = EXTERNAL.video, EXTERNAL.memory.bus_bits
GRID = EXTERNAL.demura_layout.grid


class Requests:
    """A PinDevice that keeps the address of every burst, and checks the attributes that never change."""

    watches = "m_axi_arvalid", "m_axi_araddr", "m_axi_awvalid", "m_axi_awaddr"

    def __init__(self):
        self.addresses = {"ar": set(), "aw": set()}

    def step(self, cycle, pins):
        for channel, addresses in self.addresses.items():
            if pins[f"m_axi_{channel}valid"]:
                addresses.add(pins[f"m_axi_{channel}addr"])
                assert [pins[f"m_axi_{channel}{name}"] for name in ("cache", "lock", "prot")] == [
                    0b0010,
                    0,
                    0,
                ]


@pytest.mark.parametrize("block", ["demura", "ageing"])
def test_a_table_may_lie_at_any_page(external_core, rng, block):
    """No memory is there, which the core learns only from the answers."""
    core, offsets = external_core, []
    for page in (0, 0xFFF00, *rng.integers(0xFFF00, size=10).tolist()):
        core.reset()
        core.attach(requests := Requests())
        core.write(f"{block}_base", value=page * PAGE_BYTES + int(rng.integers(PAGE_BYTES)))
        core.write("bypass", **{block: 0})
        core.write("ageing_control", run=block == "ageing")
        core.run(1500)
        core.detach(requests)
        offsets.append(
            {name: {at - page * PAGE_BYTES for at in seen} for name, seen in requests.addresses.items()}
        )
    assert 0 in offsets[0]["ar" if block == "demura" else "aw"]
    assert all(each == offsets[0] for each in offsets)


def test_a_failed_write_is_flagged(seed):
    pair = Pair(EXTERNAL, steep_calibration(EXTERNAL), seed)
    for failing in (False, True):
        pair.driver.wait_until_idle()
        pair.driver.stop()
        assert pair.core.read("ageing_history")["present"]
        pair.core.write("ageing_history", discard=1)
        assert not pair.core.read("ageing_history")["present"]
        pair.driver.take_events()
        # Clearing the history writes the counts without reading them.
        first = EXTERNAL.ageing_address
        pair.core.set_conditions(Conditions(error_addresses=range(first, first + failing)))
        pair.driver.start()
        assert pair.driver.take_events() - {"updated"} == {"history_cleared", *["memory_error"] * failing}


def words_needed():
    """For each beat, frame after frame: how many bus words must have been read before it can be corrected."""
    per_row, per_word = 8 * GRID.row_bytes(BUS_BITS) // BUS_BITS, BUS_BITS // GRID.padded_entry_bits
    y, x = np.indices((VIDEO.height, VIDEO.width)).reshape(2, -1)
    needed = y // GRID.block_height * per_row + x // per_word + 1
    for frame in itertools.count():
        yield from needed + frame * needed.max()


def test_video_goes_exactly_as_far_as_its_coefficients_have_come(external_core, calibration, rng):
    core, frames = external_core, random_frames(VIDEO, rng, 6)
    core.set_conditions(Conditions(memory_stall=1))
    core.load(calibration.program(EXTERNAL))
    core.send(to_beats(VIDEO, frames, VIDEO.input_bits))
    while core.counts.beats_out < 4 * VIDEO.beats_per_frame:
        core.set_conditions(Conditions(memory_latency=1))
        core.run(int(rng.integers(1, 6)))
        core.set_conditions(Conditions(memory_stall=1))
        core.run(120)
        arrived = 8 * core.counts.bytes_read // BUS_BITS
        assert core.counts.beats_out == next(n for n, words in enumerate(words_needed()) if words > arrived)
    core.set_conditions(Conditions())
    shown = to_frames(VIDEO, core.drain(), VIDEO.output_bits)
    np.testing.assert_array_equal(shown, GoldenCore(EXTERNAL, calibration).process(frames))


@pytest.mark.parametrize("config", [LARGE_BLOCKS, EXTERNAL], ids=["ageing", "all_blocks"])
def test_video_waits_for_levels_that_memory_has_not_yet_given(config, rng, seed):
    pair = Pair(config, still_calibration(config), seed)
    pair.wear_at_random(rng)
    pair.core.write("ageing_control", run=1, freeze=1)
    pair.core.set_conditions(Conditions(memory_stall=1))
    frames = random_frames(config.video, rng, 12)
    pair.core.send(to_beats(config.video, frames, config.video.input_bits))
    pair.core.run(len(frames) * config.video.beats_per_frame)
    assert pair.core.counts.beats_in < len(frames) * config.video.beats_per_frame
    pair.core.set_conditions(Conditions())
    shown = to_frames(config.video, pair.core.drain(), config.video.output_bits)
    np.testing.assert_array_equal(shown, pair.golden.process(frames))
