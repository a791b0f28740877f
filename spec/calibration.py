"""Everything that makes a core fit one panel, and the choices that are left to run time."""

from dataclasses import dataclass

from .ageing.calibration import AgeingCalibration
from .column.calibration import ColumnCalibration
from .config import Config
from .curves import Curves
from .demura.calibration import DemuraCalibration
from .errors import require
from .program import Program
from .stored import Stored

SECTIONS = ("demura", "column", "ageing")


@dataclass(frozen=True)
class Controls:
    #: Blocks to bypass although they are calibrated: "curves", "demura", "column" or "ageing".
    bypass: frozenset[str] = frozenset()
    keep_black: bool = True
    never_stall: bool = False


DEFAULT_CONTROLS = Controls()


class Calibration(Stored, frozen=True):
    """A block without a section stays as it comes out of reset, and changes no pixel."""

    demura: DemuraCalibration | None = None
    column: ColumnCalibration | None = None
    ageing: AgeingCalibration | None = None

    @property
    def curves(self) -> Curves | None:
        source = self.demura or self.ageing
        return None if source is None else source.curves

    def active_blocks(self, config: Config, controls: Controls = DEFAULT_CONTROLS) -> frozenset[str]:
        return frozenset(name for name in config.blocks if getattr(self, name) is not None) - controls.bypass

    def check(self, config: Config) -> None:
        for name in SECTIONS:
            section = getattr(self, name)
            if section is not None:
                require(
                    name in config.blocks, f"it has a {name} section, but the configuration has no [{name}]"
                )
                section.check(config.demura_layout if name == "demura" else config)

    def program(self, config: Config, controls: Controls = DEFAULT_CONTROLS) -> Program:
        program = Program()
        if (curves := self.curves) is not None:
            program.extend(curves.program(config.video))
            if self.ageing is not None:
                program.extend(self.ageing.program(config, curves))
        if self.demura is not None:
            program.extend(
                self.demura.program(config.demura_layout, config.memory.bus_bits, config.demura_address)
            )
        if self.column is not None:
            program.extend(self.column.program(config))
        program.registers["bypass"] = {
            name: int(name in controls.bypass)
            for name in config.blocks
            if name in controls.bypass or getattr(self, name) is not None
        }
        program.registers["control"] = {
            "keep_black": controls.keep_black,
            "never_stall": controls.never_stall,
        }
        return program
