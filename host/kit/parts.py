"""Modules that stand beside the core and can be generated alone."""

from enum import StrEnum
from typing import TYPE_CHECKING

from ...spec.config import Config
from ...spec.errors import require

if TYPE_CHECKING:
    from ...hdl.verilog import Design


class Part(StrEnum):
    backplane = "backplane"


def part_design(config: Config, part: Part) -> "Design":
    """The module `NAME_PART`."""
    from ...hdl.column.backplane import ColumnBackplane
    from ...hdl.verilog import to_verilog

    require(
        config.column is not None,
        "the backplane belongs to the column block; add [column] to the configuration",
    )
    return to_verilog(ColumnBackplane(config), f"{config.name}_{part.name}")
