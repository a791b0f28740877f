"""The one register map. The RTL, the exports, the C header and the manual are all made from it."""

import zlib
from dataclasses import dataclass, replace

import numpy as np

from . import curves
from .ageing import registers as ageing
from .column import registers as column
from .config import MEMORY_ADDRESS_BITS, Config
from .demura import registers as demura
from .dither import registers as dither
from .program import Program
from .registers import Access, Bank, Field, Register, Table, event_registers, value_register

IDENTITY = int.from_bytes(b"UNMR")
#: Rises when registers are added. None is ever moved or given another meaning.
MAP_VERSION = 2
_BLOCK_BITS = {"curves": 0, "demura": 1, "column": 2, "ageing": 3, "dither": 4}


@dataclass(frozen=True)
class RegisterMap:
    banks: tuple[Bank, ...]

    @property
    def registers(self) -> list[Register]:
        return sorted((each for bank in self.banks for each in bank.registers), key=lambda each: each.address)

    @property
    def tables(self) -> list[Table]:
        return sorted((each for bank in self.banks for each in bank.tables), key=lambda each: each.number)

    def bank(self, name: str) -> Bank:
        return {each.name: each for each in self.banks}[name]

    def register(self, name: str) -> Register:
        return {each.name: each for bank in self.banks for each in bank.registers}[name]

    def table(self, name: str) -> Table:
        return {each.name: each for each in self.tables}[name]

    def write(self, name: str, /, **fields: int) -> tuple[int, int]:
        register = self.register(name)
        return register.address, register.encode(**fields)

    def table_writes(self, name: str, words: np.ndarray, first: int = 0) -> np.ndarray:
        """(address, data) rows that store `words`, shaped (entries, words), from entry `first` on."""
        rows = np.full((words.size + 1, 2), self.register("table_data").address, np.uint32)
        rows[0] = self.write("table_address", table=self.table(name).number, index=first)
        rows[1:, 1] = words.ravel()
        return rows

    def writes(self, program: Program) -> np.ndarray:
        """(address, data) rows that load `program` and start it, with all its settings in the same frame."""
        registers = dict(program.registers)
        control = registers.pop("control", {})
        # Blanking comes first, so that no frame shows the bypassed blocks.
        blanking = {name: fields for name, fields in program.setup.items() if name.startswith("blank")}
        stopped: dict[str, dict[str, int]] = {"control": {}, "bypass": {}}
        setup = blanking | stopped | program.setup
        before = [self.write(name, **fields) for name, fields in setup.items()]
        after = [self.write("control", hold=1)]
        after += [self.write(name, **fields) for name, fields in registers.items()]
        after.append(self.write("control", **control))
        tables = [self.table_writes(name, words) for name, words in program.tables.items()]
        return np.concatenate([np.array(before, np.uint32), *tables, np.array(after, np.uint32)])

    def preset(self, program: Program) -> "RegisterMap":
        """This map with `program` as its reset values and initial table contents."""
        values = program.setup | program.registers

        def with_resets(register: Register) -> Register:
            given = values.get(register.name, {})
            fields = (replace(each, reset=int(given.get(each.name, each.reset))) for each in register.fields)
            return replace(register, fields=tuple(fields))

        return RegisterMap(
            tuple(
                Bank(
                    bank.name,
                    tuple(with_resets(register) for register in bank.registers),
                    tuple(
                        replace(each, initial=program.tables.get(each.name, each.initial))
                        for each in bank.tables
                    ),
                )
                for bank in self.banks
            )
        )


def register_map(config: Config) -> RegisterMap:
    builders = {
        "curves": lambda: curves.bank(config.video),
        "demura": lambda: demura.bank(config.demura_layout),
        "column": lambda: column.bank(config),
        "ageing": lambda: ageing.bank(config),
        "dither": lambda: dither.bank(config),
    }
    blocks = tuple(builders[name]() for name in config.blocks)
    own = *_control(config), *_table_port(), *_blanking(config), *_memory_port(config)
    core = Bank("core", (*_identity(config, blocks), *own))
    return RegisterMap((core, *blocks))


def _identity(config: Config, blocks: tuple[Bank, ...]) -> list[Register]:
    video, constant = config.video, Access.CONSTANT
    size = (
        Field("width", 0, 16, constant, "Pixels in a line.", video.width),
        Field("height", 16, 16, constant, "Lines in a frame.", video.height),
    )
    pixel_format = (
        Field("colours", 0, 4, constant, "1, 3 or 4.", len(video.colours)),
        Field("input_bits", 4, 4, constant, "Bits of an input component.", video.input_bits),
        Field("output_bits", 8, 4, constant, "Bits of an output component.", video.output_bits),
        Field("pixels_per_clock", 12, 4, constant, "Pixels in a beat.", video.pixels_per_clock),
        Field(
            "bus_bytes", 16, 8, constant, "Width of the memory port; 0 without one.",
            config.memory.bus_bits // 8 * config.has_memory_port,
        ),
    )  # fmt: skip
    built = tuple(
        Field(name, bit, 1, constant, f"The {name} block is built.", int(name in config.blocks))
        for name, bit in _BLOCK_BITS.items()
    )
    # Dither counts through its own bank alone, so that a core without it keeps its fingerprint.
    parameters = [each.reset for each in (*size, *pixel_format, *built) if each.name != "dither"]
    parameters += [1] * video.start_blanked  # another core's program would leave this one black
    for bank in blocks:
        parameters += [each.reset for reg in bank.registers for each in reg.fields if each.access is constant]
        parameters += [number for table in bank.tables for number in (table.number, table.depth, table.width)]
    fingerprint = zlib.crc32(np.array(parameters, "<i8").tobytes())
    return [
        value_register("identity", 0x000, 32, constant, 'The letters "UNMR".', IDENTITY),
        value_register("version", 0x004, 16, constant, "Version of the register map.", MAP_VERSION),
        Register("size", 0x008, "The picture's size.", size),
        Register("format", 0x00C, "The format of pixels and buses.", pixel_format),
        Register("blocks", 0x010, "Which blocks are built.", built),
        value_register(
            "fingerprint", 0x014, 32, constant, "CRC of the build parameters and table sizes.", fingerprint
        ),
        value_register("latency", 0x018, 8, Access.STATUS, "Clocks from an input beat to its output beat."),
    ]


def _control(config: Config) -> list[Register]:
    setting = Access.SETTING
    control = (
        Field("hold", 0, 1, setting, "While 1, written settings wait; clearing it applies them together."),
        Field("keep_black", 1, 1, setting, "Input 0 gives output 0.", 1),
        Field(
            "never_stall", 2, 1, setting, "When memory is late, pass pixels on without per-pixel correction."
        ),
    )
    # The column block passes video unchanged until it has a table, so that one write can start it for good.
    # Dither waits for a calibration, unless there is no other block to calibrate.
    starting = ("column", "dither") if config.blocks == ("dither",) else ("column",)
    bypass = tuple(
        Field(
            name,
            bit,
            1,
            setting,
            f"Bypass the {name} block. Latency does not change.",
            int(name not in starting),
        )
        for name, bit in _BLOCK_BITS.items()
        if name in config.blocks
    )
    status = (
        Field("pending", 0, 1, Access.STATUS, "Written settings have not yet taken effect."),
        Field("in_frame", 1, 1, Access.STATUS, "A frame has started and not ended."),
    )
    events = {
        "short_line": (0, "tlast came early."),
        "long_line": (1, "tlast did not come with a line's last pixel."),
        "short_frame": (2, "tuser came before the frame was complete."),
        "long_frame": (3, "A beat without tuser followed a complete frame."),
        "table_refused": (4, "A table access was out of range, partial, or a write to a table in use."),
        "frame_done": (8, "A frame's last beat entered the pipeline."),
        "applied": (9, "Written settings took effect."),
    }
    if config.external_demura:
        events |= {
            "memory_late": (
                5,
                "With never_stall: coefficients were late, and their pixels went without.",
            ),
            "memory_error": (6, "A coefficient read failed, and its pixels went without."),
        }
    return [
        Register("control", 0x020, "Settings of the whole core.", control),
        Register("bypass", 0x024, "Bypasses each block. A table that video is using refuses writes.", bypass),
        Register("status", 0x028, "Live state.", status),
        value_register(
            "frame_count", 0x02C, 16, Access.STATUS, "Complete frames since reset, modulo 65,536."
        ),
        *event_registers("core", 0x030, dict(sorted(events.items(), key=lambda item: item[1]))),
    ]


def _blanking(config: Config) -> list[Register]:
    setting, built_in = Access.SETTING, int(config.video.start_blanked)
    blank = (
        Field("on", 0, 1, setting, "Every frame is black, and adds no wear."),
        Field("dark", 1, 1, Access.STATUS, "The output is held black, by this register or by blank_until."),
    )
    until = (
        Field(
            "loaded", 0, 1, setting, "Like blank.on. A program sets it first and clears it last.", built_in
        ),
        Field("compensated", 1, 1, setting, "A frame is black if the ageing block is not running.", built_in),
    )
    return [
        Register("blank", 0x050, "The host's own blanking of the picture.", blank),
        Register("blank_until", 0x054, "Blanking at power-up, which `start_blanked` sets at reset.", until),
    ]


def _table_port() -> list[Register]:
    address = (
        Field("index", 0, 24, Access.PORT, "The entry."),
        Field("table", 24, 8, Access.PORT, "The table's number."),
    )
    data = "The next word of the table, low words of an entry first. Each access moves on by one word."
    return [
        Register(
            "table_address",
            0x040,
            "Where table_data points. Writing it starts at an entry's first word.",
            address,
        ),
        value_register("table_data", 0x044, 32, Access.PORT, data),
    ]


def _memory_port(config: Config) -> list[Register]:
    if not config.has_memory_port:
        return []
    drain = Field("drain", 0, 1, Access.CONTROL, "Finish the bursts under way, and begin no more.")
    status = (
        Field(
            "idle", 0, 1, Access.STATUS, "No burst is under way. With drain set, the core may now be reset."
        ),
        Field("stray", 1, 1, Access.STATUS, "Since reset, memory has sent an answer that was not asked for."),
    )
    registers = [
        Register("memory_control", 0x060, "Pauses the memory port.", (drain,)),
        Register("memory_status", 0x064, "The memory port's state.", status),
    ]
    if (bits := config.memory.address_bits - MEMORY_ADDRESS_BITS) > 0:
        text = "Every address's bits above the low 32. Change it only while the port is idle."
        window = config.memory.base_address >> MEMORY_ADDRESS_BITS
        registers.append(value_register("memory_window", 0x068, bits, Access.CONTROL, text, window))
    return registers
