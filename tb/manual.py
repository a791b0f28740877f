"""The examples in the manual, for tests to run as they are written."""

import re
from pathlib import Path

DOCS = Path(__file__).parent.parent / "docs"


def page(name):
    return (DOCS / name).read_text("utf-8")


def blocks(name, language):
    return "".join(re.findall(rf"```{language}\n(.*?)```", page(name), re.DOTALL))


def commands(name):
    """The arguments of each `unmura` line in a page's shell examples."""
    lines = blocks(name, "sh").replace("\\\n", "").splitlines()
    return [line.strip().removeprefix("unmura ") for line in lines if line.strip()]
