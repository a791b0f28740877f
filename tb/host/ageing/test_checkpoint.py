"""Checkpoints as bytes and as files. tb/kit/test_checkpoints.py takes them through the RTL and the C driver."""

import struct
import zlib
from pathlib import Path

import numpy as np
import pytest

from tb.stimulus import make_config
from unmura.golden.core import GoldenCore
from unmura.host.ageing.checkpoint import (
    Checkpoint,
    decode,
    encode,
    load_checkpoint,
    newest,
    next_write,
    save_checkpoint,
)
from unmura.spec.ageing.calibration import AgeingCalibration
from unmura.spec.ageing.config import AgeingLayout
from unmura.spec.ageing.history import History
from unmura.spec.ageing.words import word_tables
from unmura.spec.calibration import Calibration
from unmura.spec.curves import Curves
from unmura.spec.errors import InputError

STRIP = {"patches": 2, "patch_subpixels": 2}
CONFIG = make_config(5, 3, "mono", ageing=STRIP)
SAMPLE = Path(__file__).with_name("checkpoint-version-1.bin")


def random_history(rng, age, config=CONFIG):
    """Every bit is in use, and the patches' counts rise with `age`."""
    layout = AgeingLayout.of(config)
    words = (
        rng.integers(-(1 << 31), 1 << 31, word_tables(layout)[name].depth) for name in ("state", "learnt")
    )
    patches = rng.integers(age << 40, age + 1 << 40, (layout.colours, layout.ageing.patches))
    counts = rng.integers(0, 1 << 48, (layout.rows, layout.columns, layout.colours))
    return History(rng.integers(0, 1 << 32, 2), *words, patches, counts)


def holds(checkpoint, history):
    return not checkpoint.history.differences(history)


def worn_model():
    """The core that the stored sample was taken from."""
    table = np.array([(500, 0.05, 0.05), (4000, 0.2, 0.2)])
    ageing = AgeingCalibration(Curves.power_law(CONFIG.video, peak=0.7), (table,), interval=1)
    return GoldenCore(CONFIG, Calibration(ageing=ageing))


def test_every_bit_comes_back_wherever_the_counters_are_kept(rng):
    config = make_config(7, 5, "rgbw", ageing=STRIP)
    history = random_history(rng, 255, config)
    written = encode(config, Checkpoint(7, history))
    other = make_config(7, 5, "rgbw", lanes=4, ageing=STRIP | {"memory": "external"})
    found = decode(other, written + b"\xff" * 99)
    assert found.sequence == 7 and holds(found, history) and found.history.counts.shape == (3, 4, 4)


@pytest.mark.parametrize("rest", ["nothing", "erased", "old"])
@pytest.mark.parametrize("saves", [2, 3])
def test_a_write_cut_at_any_byte_restores_the_one_before(rng, saves, rest):
    slots = [b"", b""]
    for age in range(saves):
        before = random_history(rng, age)
        number, slots[age % 2] = next_write(CONFIG, slots, before)
        assert number == age % 2
    latest = random_history(rng, saves)
    number, whole = next_write(CONFIG, slots, latest)
    under = {"nothing": b"", "erased": b"\xff" * len(whole), "old": slots[number]}[rest]
    for cut in range(len(whole) + 1):
        slots[number] = whole[:cut] + under[cut:]
        assert holds(newest(CONFIG, slots)[1], latest if slots[number] == whole else before), cut


def test_a_wrong_bit_in_any_byte_is_noticed(rng):
    whole = encode(CONFIG, Checkpoint(0, random_history(rng, 0)))
    for place in range(len(whole)):
        damaged = bytearray(whole)
        damaged[place] ^= 1 << place % 8
        assert decode(CONFIG, bytes(damaged)) is None, place


def test_the_sequence_number_wraps(rng):
    slots = [b"", encode(CONFIG, Checkpoint(0xFFFF_FFFF, random_history(rng, 0)))]
    number, slots[0] = next_write(CONFIG, slots, later := random_history(rng, 1))
    found = newest(CONFIG, slots)[1]
    assert number == 0 and found.sequence == 0 and holds(found, later)


def test_files_take_turns_and_a_damaged_one_is_the_next_to_go(tmp_path, rng):
    assert load_checkpoint(tmp_path / "wear", CONFIG) is None
    histories = [random_history(rng, age) for age in range(4)]
    paths = [save_checkpoint(tmp_path / "wear", CONFIG, each) for each in histories[:3]]
    assert [path.name for path in paths] == ["wear-0.bin", "wear-1.bin", "wear-0.bin"]
    assert holds(load_checkpoint(tmp_path / "wear", CONFIG), histories[2])
    paths[0].write_bytes(paths[0].read_bytes()[:-1])
    assert holds(load_checkpoint(tmp_path / "wear", CONFIG), histories[1])
    assert save_checkpoint(tmp_path / "wear", CONFIG, histories[3]) == paths[0]
    for path in paths:
        path.write_bytes(path.read_bytes()[:-1])
    with pytest.raises(InputError, match="wear: both checkpoints are damaged"):
        load_checkpoint(tmp_path / "wear", CONFIG)


def test_what_must_not_be_lost_is_not_written_over(tmp_path, rng):
    path = save_checkpoint(tmp_path, CONFIG, random_history(rng, 5))
    written = path.read_bytes()
    with pytest.raises(InputError, match="younger than the last checkpoint"):
        save_checkpoint(tmp_path, CONFIG, random_history(rng, 1))
    wider = make_config(6, 3, "mono", ageing=STRIP)
    with pytest.raises(InputError, match="another picture"):
        save_checkpoint(tmp_path, wider, random_history(rng, 6, wider))
    with pytest.raises(InputError, match="this history is of a core with another"):
        save_checkpoint(tmp_path, CONFIG, random_history(rng, 6, make_config(9, 3, "mono", ageing=STRIP)))
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [written]

    future = written[:4] + struct.pack("<I", 2) + written[8:-4]
    path.write_bytes(future + struct.pack("<I", zlib.crc32(future)))
    with pytest.raises(InputError, match="has version 2"):
        save_checkpoint(tmp_path, CONFIG, random_history(rng, 6))


def test_a_stored_checkpoint_of_version_1_still_opens_and_compensates():
    checkpoint, golden = decode(CONFIG, SAMPLE.read_bytes()), worn_model()
    assert checkpoint.sequence == 41 and encode(CONFIG, checkpoint) == SAMPLE.read_bytes()
    assert checkpoint.history.counts[..., 0].tolist() == [
        [82111999, 21551253, 1591146],
        [10397868, 47892091, 82111999],
    ]
    golden.ageing.restore(checkpoint.history)
    assert golden.process(np.full((1, 3, 5, 1), 200))[0, ::2, ::2, 0].tolist() == [
        [702, 689, 683],
        [685, 696, 702],
    ]
