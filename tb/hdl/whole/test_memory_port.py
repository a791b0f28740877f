"""What a whole core asks of its memory, and how far video gets without it."""

import numpy as np
import pytest

from tb.hdl.ageing.cases import LARGE_BLOCKS, Pair, steep_calibration, still_calibration
from tb.soak.cores import EXTERNAL
from tb.stimulus import random_frames
from unmura.sim.beats import to_beats, to_frames
from unmura.sim.harness import Conditions, Harness
from unmura.spec.config import PAGE_BYTES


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


@pytest.mark.parametrize(
    ("config", "block"),
    [(EXTERNAL, "demura"), (EXTERNAL, "ageing"), (LARGE_BLOCKS, "ageing")],
    ids=["demura", "ageing", "ageing_alone"],
)
def test_a_table_may_lie_at_any_page(config, rng, block):
    """No memory is there, which the core learns only from the answers."""
    core, offsets = Harness(config), []
    for page in (0, 0xFFF00, *rng.integers(0xFFF00, size=10).tolist()):
        core.reset()
        core.attach(requests := Requests())
        core.write(f"{block}_base", value=page * PAGE_BYTES + int(rng.integers(PAGE_BYTES)))
        core.write("bypass", **{block: 0})
        core.write("ageing_control", run=block == "ageing")
        core.run(1500 if block == "demura" else 30_000)  # levels are read once the block has started
        core.detach(requests)
        offsets.append(
            {name: {at - page * PAGE_BYTES for at in seen} for name, seen in requests.addresses.items()}
        )
    assert 0 in offsets[0]["ar" if block == "demura" else "aw"]
    assert offsets[0]["ar"]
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
