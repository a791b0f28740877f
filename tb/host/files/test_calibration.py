"""The calibration file: stored samples open whole, each fit keeps the rest, and a bad file loses nothing."""

import hashlib
import json
import shutil
from pathlib import Path

import msgspec
import numpy as np
import pytest

from tb.host.files.measurements import FITS, write_measurements
from unmura.host.files.calibration import FORMAT_VERSION, load_calibration, read_calibration
from unmura.host.files.config import load_config
from unmura.host.inspection import inspect
from unmura.spec.calibration import SECTIONS
from unmura.spec.errors import InputError

SAMPLES = Path(__file__).parent / "samples"
HEADER_BYTES = 44
every_version = pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))


@pytest.fixture
def sample(unmura, seed):
    """core.toml and core.cal in the working folder, with new measurements of that panel."""
    for suffix in ("toml", "cal"):
        shutil.copy(SAMPLES / f"version-1.{suffix}", f"core.{suffix}")
    config = load_config("core.toml")
    write_measurements(config.video, seed)
    return config


def fit(section):
    return FITS[section].format(config="core.toml", cal="core.cal")


def tree(path):
    return msgspec.msgpack.decode(Path(path).read_bytes()[HEADER_BYTES:])


def assert_holds(loaded, stored, where="file"):
    """Every stored value is in what was loaded, which may have gained fields since."""
    if isinstance(loaded, np.ndarray):
        array = np.frombuffer(stored["data"], stored["dtype"]).reshape(stored["shape"])
        np.testing.assert_array_equal(loaded, array, where)
    elif isinstance(stored, dict):
        for key, value in stored.items():
            assert_holds(loaded[key] if isinstance(loaded, dict) else getattr(loaded, key), value, key)
    elif isinstance(stored, list):
        for mine, theirs in zip(loaded, stored, strict=True):
            assert_holds(mine, theirs, where)
    else:
        assert loaded == stored, where


@every_version
def test_a_stored_sample_opens_whole(unmura, version):
    cal = SAMPLES / f"version-{version}.cal"
    assert_holds(read_calibration(cal), tree(cal))
    report = json.loads(unmura(f"inspect '{cal}' --json"))
    assert (report["format_version"], tuple(report["sections"])) == (version, SECTIONS)


@every_version
def test_a_stored_sample_still_gives_the_picture_that_it_gave(unmura, version):
    stem = SAMPLES / f"version-{version}"
    frames, shown = np.load(f"{stem}.npy")
    np.save("in.npy", frames)
    unmura(f"run '{stem}.toml' --cal '{stem}.cal' in.npy -o out.npy")
    np.testing.assert_array_equal(np.load("out.npy"), shown)


@pytest.mark.parametrize("section", SECTIONS)
def test_a_fit_replaces_its_own_section_and_keeps_the_others(unmura, sample, section):
    before = tree("core.cal")["calibration"]
    unmura(fit(section))
    after = read_calibration("core.cal").calibration
    for other in set(SECTIONS) - {section}:
        assert_holds(getattr(after, other), before[other])
    with pytest.raises(AssertionError):
        assert_holds(getattr(after, section), before[section])
    assert load_calibration("core.cal", sample).active_blocks(sample) >= set(SECTIONS)


def test_a_section_is_fitted_anew_for_another_layout(unmura, sample):
    Path("core.toml").write_text(Path("core.toml").read_text().replace("knots = 5", "knots = 9"))
    message = unmura("export core.toml --cal core.cal -o out", status=2)
    assert "knots = 5 and not 9" in message and "`unmura fit column`" in message
    unmura(fit("column"))
    unmura("export core.toml --cal core.cal -o out")


def newer(contents):
    return contents[:8] + (FORMAT_VERSION + 1).to_bytes(4, "little") + contents[12:]


@pytest.mark.parametrize(
    ("file", "spoil", "words"),
    [
        ("core.cal", lambda old: old[:-1], "cut short"),
        ("core.cal", lambda old: old[:5], "cut short"),
        ("core.cal", lambda old: old[:900] + bytes([old[900] ^ 1]) + old[901:], "damaged"),
        ("core.cal", lambda old: old + b"\n", "damaged"),
        ("core.cal", lambda old: old.replace(b"\r\n", b"\n"), "not a calibration"),
        ("core.cal", newer, "newer unmura"),
        ("core.toml", lambda old: old.replace(b"height = 3", b"height = 4"), "video.height = 3 and not 4"),
    ],
    ids=["last-byte", "five-bytes", "one-bit", "appended", "line-ends", "newer", "other-panel"],
)
def test_every_command_refuses_a_bad_file_and_writes_nothing(unmura, sample, file, spoil, words):
    Path(file).write_bytes(spoil(Path(file).read_bytes()))
    np.save("in.npy", np.zeros(load_config("core.toml").video.shape, int))
    before = {path: path.read_bytes() for path in Path().glob("*.*")}
    readers = [
        "export -o out",
        "generate -o out",
        "vectors -o out",
        "run in.npy -o out.npy",
        "compare in.npy",
    ]
    readers.append("trim --meter 1 --grey 32")
    lines = [line.replace(" ", " core.toml --cal core.cal ", 1) for line in readers]
    for line in [*lines, *map(fit, SECTIONS)]:
        message = unmura(line, status=2)
        assert message.count("\n") == 1 and "core.cal" in message and words in message, line
    assert {path: path.read_bytes() for path in Path().glob("*.*")} == before
    assert not Path("out").exists()


def test_any_change_to_the_bytes_is_noticed(sample, rng):
    whole = Path("core.cal").read_bytes()
    for at in (*range(HEADER_BYTES), *rng.integers(0, len(whole), 40)):
        flipped = whole[:at] + bytes([whole[at] ^ 1 << rng.integers(8)]) + whole[at + 1 :]
        for contents in (flipped, whole[:at], whole[:at] + whole[at + 1 :]):
            Path("core.cal").write_bytes(contents)
            with pytest.raises(InputError, match=r"^core\.cal: "):
                load_calibration("core.cal", sample)


def places(node):
    """Every (container, key) of a tree."""
    for key, child in node.items() if isinstance(node, dict) else enumerate(node):
        yield node, key
        if isinstance(child, dict | list) and key != "notes":
            yield from places(child)


def test_a_wrong_file_with_a_right_checksum_works_or_gets_one_message(sample, rng):
    """As another program might write it."""
    header = Path("core.cal").read_bytes()[:12]
    strangers = [None, -1, 0, 2**62, 1e300, float("nan"), "", "<f8", "|u1", "|b1", "O", "(", b"", [], [1], {}]
    for _ in range(400):
        root = tree(SAMPLES / "version-1.cal")
        every = list(places(root))
        node, key = every[rng.integers(len(every))]
        if isinstance(node[key], bytes) and rng.random() < 0.7:
            node[key] = rng.bytes(len(node[key]))
        elif rng.random() < 0.15:
            del node[key]
        else:
            node[key] = strangers[rng.integers(len(strangers))]
        body = msgspec.msgpack.encode(root)
        Path("core.cal").write_bytes(header + hashlib.sha256(body).digest() + body)
        for use in (inspect, lambda path: load_calibration(path, sample).program(sample)):
            try:
                use("core.cal")
            except InputError as error:
                assert str(error).startswith("core.cal: ") and "\n" not in str(error)
