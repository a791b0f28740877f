"""The commands and the C in the kit's pages work as they are written."""

import re
from pathlib import Path

from tb.kit.projects import ROOT, STRICT_C, tool, write_project


def blocks(page, language):
    return "".join(
        re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text("utf-8"), re.DOTALL)
    )


def test_the_pages_commands_run_and_their_c_compiles(unmura, rng):
    init, *others = (line.removeprefix("unmura ") for line in blocks("kit.md", "sh").splitlines())
    unmura(init)
    write_project(Path("panel.toml").read_text(), rng, stem="panel")
    for line in others:
        unmura(line)
    Path("firmware.c").write_text(blocks("driver.md", "c"))
    sources = "firmware.c", "tables/panel_program.c", *Path("rtl/driver").glob("*.c")
    tool(*STRICT_C, "-Irtl", "-Irtl/driver", "-Itables", "-shared", "-fPIC", "-Wl,--no-undefined", *sources)
    assert "start_display" in tool("nm", "a.out")


def test_the_drivers_page_names_every_function():
    header = (ROOT / "host" / "kit" / "driver" / "unmura.h").read_text()
    functions = set(re.findall(r"^\w.*?(unmura_\w+)\(", header, re.MULTILINE))
    assert len(functions) > 15
    assert functions <= set(re.findall(r"unmura_\w+", (ROOT / "docs" / "driver.md").read_text("utf-8")))
