"""What `unmura export` writes."""

import json
import re
import zlib
from pathlib import Path

import numpy as np
import pytest

from tb.kit.projects import EXTERNAL, ON_CHIP, contents, tool, write_project
from unmura.host.kit.memory_files import Format, memory_file
from unmura.spec.calibration import Controls
from unmura.spec.packing import pack, split, to_integers
from unmura.spec.register_map import register_map


def parsed(kind, data, bits):
    """The entries, by each format's own rules."""
    if kind == "bin":
        size = 4 * -(-bits // 32)
        return [int.from_bytes(data[at : at + size], "little") for at in range(0, len(data), size)]
    text = data.decode()
    if kind == "hex":
        return [int(line, 16) for line in text.splitlines()]
    if kind == "coe":
        layout = r";.*\nmemory_initialization_radix=16;\nmemory_initialization_vector=([^;]*);\n"
        return [int(each, 16) for each in re.fullmatch(layout, text)[1].split(",")]
    layout = r"WIDTH=(\d+);\nDEPTH=(\d+);\nADDRESS_RADIX=HEX;\nDATA_RADIX=HEX;\nCONTENT BEGIN\n(.*;\n)END;\n"
    width, depth, body = re.fullmatch(layout, text, re.DOTALL).groups()
    rows = [[int(each, 16) for each in row.split(":")] for row in body.split(";")[:-1]]
    assert int(width) == bits and [address for address, _ in rows] == list(range(int(depth)))
    return [value for _, value in rows]


def random_rows(rng, count, bits):
    return pack(split(rng.integers(0, 1 << 32, (count, -(-bits // 32)), np.uint32), bits))


@pytest.mark.parametrize("kind", list(Format))
@pytest.mark.parametrize(("count", "bits"), [(1, 1), (16, 10), (17, 32), (300, 33), (5, 291)])
def test_each_format_holds_every_entry(rng, kind, count, bits):
    rows = random_rows(rng, count, bits)
    assert parsed(kind, memory_file(kind, rows, bits), bits) == to_integers(rows)


def test_readmemh_reads_the_hex_format(rng, tmp_path, icarus):
    rows = random_rows(rng, 9, 67)
    (tmp_path / "table.hex").write_bytes(memory_file(Format.hex, rows, 67))
    (tmp_path / "read.v").write_text("""module read; reg [66:0] ram[0:8]; integer n;
        initial begin $readmemh("table.hex", ram); for (n = 0; n < 9; n = n + 1) $display("%0d", ram[n]); end
        endmodule""")
    tool("iverilog", "read.v", cwd=tmp_path)
    assert list(map(int, tool("vvp", "a.out", cwd=tmp_path).split())) == to_integers(rows)


@pytest.mark.parametrize("text", [ON_CHIP, EXTERNAL], ids=["on_chip", "external"])
def test_the_files_hold_the_program_and_the_manifest_lists_them(unmura, rng, text):
    config, calibration = write_project(text, rng)
    unmura("export core.toml --cal core.cal -o out --bypass curves --lift-black --never-stall")
    program = calibration.program(config, Controls(frozenset({"curves"}), keep_black=False, never_stall=True))
    files = contents("out")
    lines = files["writes.txt"].decode().splitlines()
    assert all(re.fullmatch(r"[0-9a-f]{8} [0-9a-f]{8}", line) for line in lines)
    writes = [[int(each, 16) for each in line.split()] for line in lines]
    assert writes == register_map(config).writes(program).tolist()

    manifest = json.loads(files["manifest.json"])
    wanted = {name: to_integers(words) for name, words in program.tables.items()}
    assert len(manifest["images"]) == config.external_demura
    for entry in manifest["images"]:
        address, image = program.images[entry["name"]]
        assert (entry["address"], entry["bytes"], entry["crc32"]) == (address, len(image), zlib.crc32(image))
        wanted[entry["name"]] = parsed("bin", image, config.memory.bus_bits)
    entries = manifest["images"] + manifest["tables"]
    assert {entry["name"] for entry in entries} == set(wanted)
    for entry in entries:
        assert [name[-3:] for name in entry["files"]] == list(Format)
        for name in entry["files"]:
            assert parsed(name[-3:], files[name], entry["bits"]) == wanted[entry["name"]]


def test_a_large_image_is_text_only_on_request_and_stale_text_is_pointed_out(unmura, rng):
    write_project(EXTERNAL.replace("width = 7", "width = 1024").replace("height = 4", "height = 513"), rng)
    unmura("export core.toml --cal core.cal -o out")
    assert [path.name for path in Path("out").glob("demura.*")] == ["demura.bin"]
    printed = unmura("export core.toml --cal core.cal -o out --format hex")
    assert sorted(path.name for path in Path("out").glob("demura.*")) == ["demura.bin", "demura.hex"]
    assert "out of date" in printed and "tables/curves_input_y.coe" in printed and ".hex" not in printed


def test_a_damaged_calibration_leaves_the_export_untouched(unmura, rng):
    write_project(ON_CHIP, rng)
    unmura("export core.toml --cal core.cal -o out")
    before = contents("out")
    Path("core.cal").write_bytes(Path("core.cal").read_bytes()[:-9])
    assert "core.cal" in unmura("export core.toml --cal core.cal -o out", status=2)
    assert contents("out") == before
