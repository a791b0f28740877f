"""SystemRDL, the C header and the references all say what the register map says."""

import re
from pathlib import Path

import pytest
from msgspec.structs import replace
from systemrdl import RDLCompiler
from systemrdl.rdltypes import OnWriteType

from tb.kit.projects import ROOT, STRICT_C, tool
from tb.stimulus import make_config, random_demura
from unmura.host.files.config import load_config
from unmura.host.kit.c_sources import driver_sources, register_header
from unmura.host.kit.every_core import every_core
from unmura.host.kit.reference import core_reference, manual_reference
from unmura.host.kit.systemrdl import systemrdl
from unmura.host.output import write_folder
from unmura.spec.calibration import Calibration
from unmura.spec.register_map import register_map
from unmura.spec.registers import Access

PAGE = ROOT / "docs" / "registers.md"


@pytest.fixture(params=["widest", "on_chip", "preset", "empty"])
def core(request, rng):
    """(configuration, map). The names are ones that could collide with a keyword or with the driver."""
    if request.param == "preset":
        config = make_config(4, 4, demura={"segments": 2})
        program = Calibration(demura=random_demura(config, rng)).program(config)
        return config, register_map(config).preset(program)
    if request.param == "empty":
        return (config := make_config(4, 4, name="mem")), register_map(config)
    config, registers = every_core()[request.param == "on_chip"]
    return replace(config, name="unmura"), registers


def test_systemrdl_compiles_to_the_same_map(core, tmp_path, capsys):
    config, registers = core
    (tmp_path / "map.rdl").write_text(systemrdl(config.name, registers))
    compiler = RDLCompiler()
    compiler.compile_file(str(tmp_path / "map.rdl"))
    top = compiler.elaborate().top
    assert top.inst_name == config.name and capsys.readouterr().err == ""
    found = {node.inst_name: node for node in top.registers()}
    with_fields = [each for each in registers.registers if each.fields]
    assert {name: node.absolute_address for name, node in found.items()} == {
        each.name: each.address for each in with_fields
    }
    for register in with_fields:
        nodes = {node.inst_name: node for node in found[register.name].fields()}
        assert set(nodes) == {field.name for field in register.fields}
        for field in register.fields:
            node, live = nodes[field.name], field.access is Access.STATUS or register.name == "table_data"
            assert (node.low, node.width) == (field.low, field.width)
            assert node.get_property("reset") == (
                None if live else (register.encode() & field.mask) >> field.low
            )
            assert node.is_sw_writable == (field.access not in (Access.CONSTANT, Access.STATUS))
            assert node.is_sw_readable == (field.access is not Access.COMMAND)
            assert (node.get_property("onwrite") == OnWriteType.woclr) == (field.access is Access.EVENT)
    numbers = found["table_address"].get_child_by_name("table").get_property("encode") or ()
    assert {each.name: each.value for each in numbers} == {
        each.name: each.number for each in registers.tables
    }


def test_the_c_compiler_sees_the_same_map(core, tmp_path):
    config, registers = core
    wanted = {"fingerprint": registers.register("fingerprint").encode(), "memory_bytes": config.memory_bytes}
    for register in registers.registers:
        wanted |= {f"{register.name}_addr": register.address, f"{register.name}_reset": register.encode()}
        for field in register.fields:
            name = f"{register.name}_{field.name}"
            wanted |= {f"{name}_shift": field.low, f"{name}_mask": field.mask}
    for table in registers.tables:
        sizes = {"entries": table.depth, "entry_bits": table.width, "entry_words": table.words_per_entry}
        wanted |= {f"{table.name}_{key}": value for key, value in (sizes | {"number": table.number}).items()}
    macros = ",".join(f"{config.name}_{name}".upper() for name in wanted)
    main = f"""
        #include <stdio.h>
        #include "regs.h"
        #include "unmura.h"
        static const unsigned long values[] = {{{macros}}};
        int main(void) {{ for (int n = 0; n < {len(wanted)}; n++) printf("%lu ", values[n]); return 0; }}
    """
    write_folder(tmp_path, {"main.c": main, "regs.h": register_header(config, registers), **driver_sources()})
    tool(*STRICT_C, "main.c", "-o", "main", cwd=tmp_path)
    assert dict(zip(wanted, map(int, tool(tmp_path / "main").split()), strict=True)) == wanted


def sections(text):
    """Register name → (its address as written, field name → cells)."""
    found = {}
    for name, address, body in re.findall(r"### (\w+)\n\n(.*?)\. (.*?)(?=\n##|\Z)", text, re.DOTALL):
        rows = re.findall(r"^\| (\S+) \| `(\w+)` \| (\w+) \| (\S*) \|", body, re.MULTILINE)
        found[name] = (
            address,
            {field: cells for field, *cells in ((row[1], row[0], *row[2:]) for row in rows)},
        )
    return found


def check_reference(text, registers, general):
    def entry(name):
        suffix = re.search(r"_([yrgbw])(\d?)$", name)
        if not (general and suffix):
            return name, {}
        letters = {"C": "rgbw".index(suffix[1].replace("y", "r")), "S": int(suffix[2] or 0)}
        return name[: suffix.start()] + "_C" + "S" * bool(suffix[2]), letters

    def agrees(written, value):
        return (general and written == "\\*") or int(written, 0) == value

    listed = sections(text)
    for register in registers.registers:
        name, letters = entry(register.name)
        address, fields = listed[name]
        assert eval(address.replace("×", "*"), letters) == register.address
        for field in register.fields:
            bits, access, reset = fields[field.name]
            top, low = bits.split(":")[0], bits.split(":")[-1]
            assert agrees(top, field.low + field.width - 1) and int(low) == field.low, (name, field.name)
            assert access == field.access.value
            assert field.access in (Access.STATUS, Access.PORT) or agrees(reset, field.reset), (
                name,
                field.name,
            )
    for table in registers.tables:
        name, letters = entry(table.name)
        number, depth, width = re.search(
            rf"^\| ([^|]+) \| `{name}` \| (\S+) \| (\S+) \|", text, re.M
        ).groups()
        assert eval(number, letters) == table.number
        assert agrees(depth, table.depth) and agrees(width, table.width), name


def test_a_cores_own_reference_is_exact(core):
    config, registers = core
    text = core_reference(config.name, registers)
    assert len(sections(text)) == len(registers.registers)
    check_reference(text, registers, general=False)


def test_the_manuals_page_is_up_to_date():
    mend = "run: python -m unmura.host.kit.reference > docs/registers.md"
    assert PAGE.read_text("utf-8") == manual_reference(), mend


def random_config(rng):
    def any_of(*choices):
        return choices[rng.integers(len(choices))]

    place = ("internal", "external")
    tables = {
        "demura": {
            "segments": any_of(1, 2, 4, 8),
            "memory": any_of(*place),
            "exceptions": any_of(True, False),
        },
        "column": {
            "knots": any_of(2, 9, 33, "full"),
            "inverse": any_of("auto", "subtract", "nearest"),
            "comparator": any_of("word", "bit"),
            "readout": any_of("serial", "parallel"),
            "staircase": any_of("own", "fixture"),
            "load": any_of("row", "dedicated"),
        },
        "ageing": {"memory": any_of(*place), "tap": any_of("drive", "input"), "patches": any_of(1, 8, 16)},
    }
    built = {name: table for name, table in tables.items() if rng.random() < 0.7}
    sides = rng.integers(1, 60, 2).tolist()
    return make_config(
        *sides, any_of("mono", "rgb", "rgbw"), any_of(6, 8), any_of(8, 9), any_of(1, 2, 4), **built
    )


def test_the_manuals_page_holds_for_configurations_that_it_was_not_made_from(rng):
    text = manual_reference()
    examples = [load_config(path) for path in sorted(Path(ROOT, "examples").glob("*.toml"))]
    for config in examples + [random_config(rng) for _ in range(40)]:
        check_reference(text, register_map(config), general=True)
