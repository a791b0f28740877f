"""The generated Verilog, compiled with Verilator and driven through its ports, fast enough for whole frames."""

import ctypes
import weakref
from collections.abc import Callable, Collection
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path

import numpy as np

from ..hdl.backend.verilog import Design, core_design
from ..spec.config import Config
from ..spec.formats import ceil_div
from ..spec.packing import Words
from ..spec.program import Program
from ..spec.register_map import register_map
from .beats import to_beats, to_frames
from .library import Shared, load_library
from .pins import DeviceSchedule, PinDevice, SimulationError, longest_wait

_READ = 0xFFFFFFFF
_NEVER = (1 << 64) - 1
_BEATS_A_REPORT = 1 << 16
_CHANCES = ("source_idle", "sink_stall", "memory_stall", "memory_error", "memory_reorder", "register_stall")
_COPIED = "own_register_bus pause_clocks pause_period row_clocks turn_clocks refresh_clocks refresh_period live_source"
#: What can be reset alone.
DOMAINS = ("core", "registers", "memory")


class _Goal(IntEnum):
    CYCLE, ACCESSES_DONE, SENT, DRAINED = range(4)


class BusError(SimulationError):
    """The core answered a register access with an error."""


@dataclass(frozen=True)
class Conditions:
    """How the core's neighbours behave. Shares are chances in each clock."""

    source_idle: float = 0
    sink_stall: float = 0
    memory_stall: float = 0
    #: The share of read beats and write bursts that fail, and a range of addresses where all do.
    memory_error: float = 0
    error_addresses: range = range(0)
    memory_latency: int = 8
    #: The chance that a read beat overtakes those of an earlier burst with another ID.
    memory_reorder: float = 0
    #: The chance that the host holds back an address, data, or its readiness for a response.
    register_stall: float = 0
    #: Memory does nothing for `pause_clocks` in every `pause_period`.
    pause_clocks: int = 0
    pause_period: int = 1000
    #: Clocks without an output beat or a register response that count as a hang. None: enough to clear counters.
    hang_clocks: int | None = None
    #: Leave the s_axil pins to the caller.
    own_register_bus: bool = False
    #: With any of these, reads and writes share one data bus, as in DRAM. It waits to open one of a bank's 2 kB rows,
    #: to turn between reading and writing, and once in every `refresh_period`, which also closes every row.
    row_clocks: int = 0
    turn_clocks: int = 0
    refresh_clocks: int = 0
    refresh_period: int = 780
    #: Beats come on time whether or not the core takes them, and `most_waiting` counts how many piled up.
    live_source: bool = False
    #: Each clock's frequency, as a multiple of aclk's usual one; 0 stops it. A bus without a clock of its own has aclk.
    core_rate: float = 1
    register_rate: float = 1
    memory_rate: float = 1


class _Pins:
    def __init__(self, design: Design, address_of: Callable[[bytes], int]) -> None:
        self._widths = {port.name: port.width for port in design.ports}
        self._views = {
            name: memoryview(
                (ctypes.c_char * ceil_div(width, 8)).from_address(address_of(name.encode()))
            ).cast("B")
            for name, width in self._widths.items()
        }
        # Devices read these in nearly every clock, and one byte needs no conversion.
        self._narrow = {name: view for name, view in self._views.items() if len(view) == 1}

    def __contains__(self, name: str) -> bool:
        return name in self._views

    def __getitem__(self, name: str) -> int:
        if name in self._narrow:
            return self._narrow[name][0]
        return int.from_bytes(self._views[name], "little")

    def __setitem__(self, name: str, value: int) -> None:
        view = self._views[name]
        view[:] = (int(value) & (1 << self._widths[name]) - 1).to_bytes(len(view), "little")


class Harness:
    """One core, out of reset. Video that was sent keeps flowing during every call that takes clocks.

    `counts` has cycle, beats_in, beats_out, input_stalls, stalls_in_frame, most_waiting, bytes_read, bytes_written,
    read_bursts, write_bursts, open_bursts and most_reads. `memory` is the external memory from the configured base
    address on, with `spare_memory` bytes beyond what the tables need. A `controller` serves it in place of the
    harness's own model, and its inputs are `controller_pins`. A broken bus rule or a hang raises SimulationError.
    """

    def __init__(
        self,
        config: Config,
        *,
        design: Design | None = None,
        seed: int = 0,
        spare_memory: int = 0,
        coverage: bool = False,
        controller: Design | None = None,
    ) -> None:
        self.config, self.registers = config, register_map(config)
        design = design or core_design(config)
        self._library = library = load_library(design, coverage=coverage)
        self.counts = Shared()
        self._bench = library.bench_new(ctypes.addressof(self.counts), seed)
        weakref.finalize(self, library.bench_free, self._bench)

        self.pins = _Pins(design, lambda name: library.bench_port(self._bench, name))
        self._devices = DeviceSchedule(self.pins)
        self._attached: list[PinDevice] = []
        self.memory = np.zeros(config.memory_bytes + spare_memory, np.uint8)
        if config.has_memory_port:
            library.bench_memory(
                self._bench, self.memory.ctypes.data, config.memory.base_address, self.memory.size
            )
        if controller is not None:
            other = load_library(controller)
            model = other.bench_new_model()
            weakref.finalize(self, other.bench_free_model, model)
            library.bench_use_controller(self._bench, model)
            self.controller_pins = _Pins(controller, lambda name: other.bench_model_port(model, name))
        self.set_conditions(Conditions())
        self.reset()

    @property
    def cycle(self) -> int:
        return self.counts.cycle

    def set_conditions(self, conditions: Conditions) -> None:
        shared = self.counts
        for name in (*_CHANCES, "core_rate", "register_rate", "memory_rate"):
            setattr(shared, name, int(getattr(conditions, name) * 2**32))
        for name in _COPIED.split():
            setattr(shared, name, getattr(conditions, name))
        shared.latency = conditions.memory_latency
        shared.hang_clocks = conditions.hang_clocks or longest_wait(self.config)
        shared.error_start, shared.error_end = (
            conditions.error_addresses.start,
            conditions.error_addresses.stop,
        )

    def attach(self, device: PinDevice) -> None:
        self._devices.add(device, self.cycle + 1)
        self._attached.append(device)
        self._watch()

    def detach(self, device: PinDevice) -> None:
        """Its pins keep their last values."""
        self._devices.remove(device)
        self._attached = [each for each in self._attached if each is not device]
        self._watch()

    def reset(self, clocks: int = 2, domains: Collection[str] = DOMAINS) -> None:
        """Resets the core and the buses. Memory keeps its contents, and beats not yet sent stay queued.

        The reset lasts for `clocks` of the slowest clock that it concerns.
        """
        shared, buses = self.counts, self.config.separate_buses
        rates = [shared.core_rate * ("core" in domains)]
        rates += [shared.register_rate * ("registers" in domains and "s_axil" in buses)]
        rates += [shared.memory_rate * ("memory" in domains and "m_axi" in buses)]
        self.set_reset(domains, True)
        self.run(ceil_div(clocks << 32, min(filter(None, rates), default=1 << 32)))
        self.set_reset(domains, False)

    def set_reset(self, domains: Collection[str], active: bool) -> None:
        """Takes no clocks, so a PinDevice may call it. A register bus without a reset of its own has the core's."""
        shared_bus = ["registers"] * ("core" in domains and "s_axil" not in self.config.separate_buses)
        for domain in {*domains, *shared_bus}:
            self._library.bench_set_reset(self._bench, DOMAINS.index(domain), active)

    def run(self, clocks: int) -> None:
        self._advance(_Goal.CYCLE, self.cycle + clocks)

    def run_until(self, condition: Callable[[], object], limit: int, every: int = 256) -> None:
        deadline = self.cycle + limit
        while not condition():
            if self.cycle >= deadline:
                raise SimulationError(f"still waiting after {limit} clocks")
            self.run(every)

    def write_words(self, rows: np.ndarray | list[tuple[int, int]], strobe: int = 0xF) -> None:
        """Plays (address, data) rows in order."""
        self._access(np.asarray(rows, np.uint32).reshape(-1, 2), strobe)

    def read_words(self, address: int, count: int = 1) -> Words:
        return self._access(np.full((count, 2), address, np.uint32), _READ)

    def write(self, name: str, /, **fields: int) -> None:
        """Fields left out get their reset values."""
        self.write_words([self.registers.write(name, **fields)])

    def read(self, name: str) -> dict[str, int]:
        register = self.registers.register(name)
        return register.decode(int(self.read_words(register.address)[0]))

    def write_table(self, name: str, words: Words, first: int = 0) -> None:
        self.write_words(self.registers.table_writes(name, words, first))

    def read_table(self, name: str, first: int = 0, count: int | None = None) -> Words:
        """Shaped (entries, words)."""
        table = self.registers.table(name)
        count = table.depth - first if count is None else count
        self.write("table_address", table=table.number, index=first)
        words = self.read_words(self.registers.register("table_data").address, count * table.words_per_entry)
        return words.reshape(count, table.words_per_entry)

    def store(self, address: int, contents: bytes) -> None:
        start = address - self.config.memory.base_address
        self.memory[start : start + len(contents)] = np.frombuffer(contents, np.uint8)

    def load(self, program: Program) -> None:
        for address, contents in program.images.values():
            self.store(address, contents)
        self.write_words(self.registers.writes(program))

    def send(self, beats: Words) -> None:
        """Queues rows made by `to_beats`, well-formed or not. It takes no clocks."""
        beats = np.ascontiguousarray(beats, np.uint32)
        self._library.bench_send(self._bench, beats.ctypes.data, beats.size)

    def finish_sending(self) -> None:
        self._advance(_Goal.SENT)

    def drain(self) -> Words:
        """Runs until every beat sent has come out, and returns those not yet collected."""
        self._advance(_Goal.DRAINED)
        return self.collect()

    def collect(self) -> Words:
        video = self.config.video
        words = np.empty(self._library.bench_received(self._bench, None), np.uint32)
        self._library.bench_received(self._bench, words.ctypes.data)
        return words.reshape(-1, ceil_div(video.tdata_bits(video.output_bits), 32) + 1)

    def process(
        self,
        frames: np.ndarray,
        *,
        line_blanking: int = 0,
        frame_blanking: int = 0,
        report: Callable[[float], None] = lambda share: None,
    ) -> np.ndarray:
        """Input codes shaped (frames, height, width, colours), as output codes."""
        video = self.config.video
        beats = to_beats(
            video, frames, video.input_bits, line_blanking=line_blanking, frame_blanking=frame_blanking
        )
        for first in range(0, len(beats), _BEATS_A_REPORT):
            self.send(beats[first : first + _BEATS_A_REPORT])
            self.finish_sending()
            report(first / len(beats))
        try:
            return to_frames(video, self.drain(), video.output_bits)
        except ValueError as error:
            raise SimulationError(f"the output is malformed: {error}") from error

    def write_coverage(self, path: Path) -> None:
        self._library.bench_write_coverage(self._bench, bytes(path))

    def _watch(self) -> None:
        self._library.bench_unwatch_all(self._bench)
        for name in {name for device in self._attached for name in device.watches}:
            self._library.bench_watch(self._bench, name.encode())

    def _access(self, pairs: np.ndarray, strobe: int) -> Words:
        # Kept on the object, since the C++ side still points at it if a device raises in mid-access.
        self._rows = rows = np.zeros((len(pairs), 4), np.uint32)
        rows[:, :2], rows[:, 2] = pairs, strobe
        self._library.bench_access(self._bench, rows.ctypes.data, len(rows))
        self._advance(_Goal.ACCESSES_DONE)
        if len(refused := np.flatnonzero(rows[:, 3])):
            kind = "read" if strobe == _READ else "write"
            raise BusError(f"the {kind} at {rows[refused[0], 0]:#05x} (access {refused[0]}) was refused")
        return rows[:, 1].copy()

    def _advance(self, goal: _Goal, until: int = 0) -> None:
        run, bench, devices, counts = self._library.bench_run, self._bench, self._devices, self.counts
        while outcome := run(bench, goal, until, devices.next_wake or _NEVER):
            if outcome == 2:
                raise SimulationError(f"clock {self.cycle}: {self._library.bench_fault(bench).decode()}")
            devices.step(counts.cycle)
