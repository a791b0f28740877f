"""The host's traffic to the settings, the curves and the demura tables."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from msgspec.structs import replace

from tb.soak.link import refused
from tb.soak.timeline import Timeline
from tb.stimulus import random_curves, random_demura
from unmura.golden.curves import CurvesModel
from unmura.golden.demura import DemuraModel
from unmura.spec.config import PAGE_BYTES, Config
from unmura.spec.curves import Curves
from unmura.spec.formats import GAIN, ceil_div
from unmura.spec.registers import ADDRESS_BITS, Access


def spare_memory(config):
    """Room for a second demura table."""
    return config.ageing_address - config.demura_address + PAGE_BYTES if config.external_demura else 0


def _half_register(config):
    return "demura_codebook_half" if config.demura.index_bits else "demura_exception_half"


def _has_halves(table):
    return "exceptions" in table or "codebook" in table


@dataclass(frozen=True)
class Settings:
    """Registers and tables at one moment, and the golden models that follow from them."""

    config: Config
    registers: dict
    curve_tables: Curves | None
    #: DemuraCalibrations: by address those whose codes are stored, and by half those whose exceptions or codebooks are.
    cells: dict
    exceptions: dict

    def bypassed(self, block):
        return self.registers["bypass"].get(block, 1)

    @property
    def dither_mode(self):
        return "spatial" if self.registers["dither_mode"]["spatial"] else "temporal"

    @property
    def temporal(self):
        return not self.bypassed("dither") and self.dither_mode == "temporal"

    @property
    def blanked(self):
        return self.registers["blank_until"]["loaded"]

    @cached_property
    def total_cap(self):
        capped = self.config.ageing and not self.bypassed("demura")
        return self._gathered("ageing_total_cap_{}")[:, 0] if capped else None

    def _gathered(self, pattern, field="value", segments=(0,)):
        rows = [
            [self.registers[pattern.format(colour, segment)][field] for segment in segments]
            for colour in self.config.video.colours
        ]
        return np.array(rows, np.int64)

    @cached_property
    def curves(self):
        scale, pedestal = (self._gathered(f"curves_{name}_{{}}")[:, 0] for name in ("scale", "pedestal"))
        curves = replace(self.curve_tables, scale=scale, pedestal=pedestal)
        bypassed, fraction = bool(self.bypassed("curves")), self.config.drive_fraction
        return CurvesModel(self.config.video, curves, bypassed=bypassed, fraction=fraction)

    @property
    def address(self):
        return self.registers.get("demura_base", {"value": 0})["value"] & -PAGE_BYTES

    @property
    def half(self):
        return self.registers.get(_half_register(self.config), {"value": 0})["value"]

    @cached_property
    def demura(self):
        layout = self.config.demura_layout
        numbers = {
            f"{kind}_{field}": self._gathered(f"demura_{kind}_{{}}{{}}", field, range(layout.segments))
            for kind in (() if layout.has_codebook else ("gain", "offset"))
            for field in ("mean", "step")
        }
        calibration = replace(
            self.cells[self.address],
            exceptions=self.exceptions[self.half].exceptions,
            codebooks=self.exceptions[self.half].codebooks,
            bounds=self._gathered("demura_bound_{}{}", segments=range(1, layout.segments)),
            **numbers,
        )
        return DemuraModel(layout, calibration)


class SettingsHost:
    """`timeline` holds each set of settings that the core may bring into force."""

    def __init__(self, link):
        self._link, self._harness, self._rng = link, link.harness, link.rng
        self._config = config = link.harness.config
        self._curves = random_curves(config.video, self._rng) if "curves" in config.blocks else None
        self._cells, self._exceptions, self._stored = {}, {}, {}
        self._addresses, self.timeline = [0], None
        if config.external_demura:
            spare = config.demura_address + ceil_div(config.memory_bytes, PAGE_BYTES) * PAGE_BYTES
            self._addresses = [config.demura_address, spare]
        self.after_reset()
        if self._curves:
            self._store(self._curves.program(config.video).tables)
        if config.demura:
            for address in self._addresses:
                self._store_cells(address)
            for half in range(2):
                self._store_exceptions(half)

    def after_reset(self):
        own = ("core", "curves", "demura", "dither")
        self._registers = {
            register.name: register.decode(register.encode())
            for bank in self._harness.registers.banks
            for register in bank.registers
            if bank.name in own or register.name.startswith("ageing_total_cap")
            if all(field.access is Access.SETTING for field in register.fields)
        }
        self._in_force, self._settled, self._may_be_live = self._now(), True, False
        self._may_hold = True
        self._link.corners["blanking set"] += self._config.video.start_blanked
        self.begin(live=False)

    def begin(self, *, live, bypassed=()):
        """Between frames. `live` lets never_stall come and go; the blocks in `bypassed` stay so."""
        self._live, self._always_bypassed = live, dict.fromkeys(bypassed, 1)
        if self.timeline:
            self._link.phases.after_episode(self.timeline)
        self.timeline = Timeline(self._in_force)

    def program(self):
        """New values in every register, with most blocks in use."""
        self._change_numbers(every=True)
        if self._config.external_demura:
            self._write("demura_base", value=self._addresses[0])
        self._change_bypass()

    def prepare(self):
        """Brings what `begin` asked for into force before the first beat."""
        self._write("bypass", **self._always_bypassed)
        self._write("control", never_stall=int(self._live))
        assert self._poll(limit=50), "settings did not come into force between frames"

    def blank(self, on):
        """While video pauses, since a black frame may not tell whether it was blanked, and so counted."""
        self._write("blank_until", loaded=int(on))
        self.do_not_hold()
        self._link.corners["blanking set"] += on

    def finish(self):
        self._write("blank_until", **dict.fromkeys(self._registers["blank_until"], 0))
        self._write("control", hold=0, never_stall=0)
        assert self._poll(limit=50), "settings did not come into force between frames"

    def act(self):
        actions = [self._change_bypass, self._change_control, self._poll, self._read_register, self._miss]
        if self._curves:
            actions += [
                self._change_numbers,
                self._read_table,
                self._rewrite_curves,
                self._write_table_in_use,
            ]
            actions += [self._change_bytes, self._misuse_table]
        if self._config.demura:
            actions += [self._switch_cells, self._switch_exceptions]
        if self._config.dither:
            actions += [self._change_dither]
        actions[self._rng.integers(len(actions))]()

    def is_bypassed(self, block):
        """Whether the block is known to be out of use, so that its tables may be written."""
        return self._poll() and self._in_force.bypassed(block)

    @property
    def held(self):
        return self._registers["control"]["hold"]

    def do_not_hold(self):
        """Another host has written a setting, and counts on the next frame to have it."""
        self._settled, self._may_hold = False, False

    def _now(self):
        tables = self._curves, dict(self._cells), dict(self._exceptions)
        return Settings(self._config, dict(self._registers), *tables)

    def _write(self, name, **changes):
        self._write_word(
            name, self._harness.registers.register(name).encode(**self._registers[name] | changes)
        )

    def _write_word(self, name, word, strobe=0xF):
        link, earliest, register = self._link, self._link.beats_out, self._harness.registers.register(name)
        lanes = sum(0xFF << 8 * byte for byte in range(4) if strobe >> byte & 1)
        before = register.encode(**self._registers[name])
        self._registers[name] = register.decode(word & lanes | before & ~lanes)
        self._harness.write_words([(register.address, word)], strobe)
        self._settled = False
        if self.held:
            self.timeline.waive(earliest)
            link.corners["setting written under hold"] += 1
            return
        self.timeline.add(self._now(), earliest)
        # Video that may not stall is not held back for settings, so they have no deadline until a poll.
        if not self._may_be_live:
            self.timeline.require(link.beats_in)
        self._may_be_live |= bool(self._registers["control"]["never_stall"])
        link.corners["setting written while video flows"] += link.beats_out > earliest

    def _poll(self, limit=1):
        for _ in range(limit):
            if not self._settled and not self._harness.read("status")["pending"]:
                assert not self.held, "status.pending is low while settings are held"
                self._in_force, self._settled, self._may_hold = self.timeline.values[-1], True, True
                self._may_be_live = bool(self._registers["control"]["never_stall"])
                self.timeline.require(self._link.beats_in)
        return self._settled

    def _change_control(self):
        chances = 0.3 * self._may_hold, 0.7, 0.8 * self._live
        hold, keep_black, never_stall = (self._rng.random(3) < chances).tolist()
        self._write("control", hold=int(hold), keep_black=int(keep_black), never_stall=int(never_stall))

    def _change_bypass(self):
        chosen = {name: int(self._rng.random() < 0.25) for name in self._config.blocks}
        self._write("bypass", **chosen | self._always_bypassed)

    def _change_dither(self):
        self._write("dither_mode", spatial=int(self._rng.random() < 0.3))

    def _change_numbers(self, every=False):
        config, rng, wanted = self._config, self._rng, {}
        for colour in config.video.colours if self._curves else ():
            scale = rng.uniform(0.5, 1.2) if rng.random() < 0.9 else rng.uniform(0, 4)
            wanted[f"curves_scale_{colour}"] = {"value": int(GAIN.encode(scale))}
            wanted[f"curves_pedestal_{colour}"] = {"value": int(rng.integers(1 << 16) >> rng.integers(12))}
        if config.demura:
            program = self._random_demura().program(config.demura_layout, config.memory.bus_bits, 0)
            switches = "demura_base", _half_register(config)
            wanted |= {name: each for name, each in program.registers.items() if name not in switches}
        for colour in config.video.colours if config.demura and config.ageing else ():
            wanted[f"ageing_total_cap_{colour}"] = {
                "value": GAIN.encode(rng.uniform(0.9, 2)) * (rng.random() < 0.6)
            }
        # Bounds must never fall, so they change together.
        bounds = [name for name in wanted if "bound" in name]
        others = [name for name in wanted if name not in bounds]
        held = self.held
        together = every or rng.random() < 0.4 * self._may_hold
        if together:
            self._write("control", hold=1)
        for name in wanted if together else rng.choice(others, 2):
            self._write(name, **{field: int(value) for field, value in wanted[name].items()})
        if together and not held:
            self._write("control", hold=0)

    def _change_bytes(self):
        name = f"curves_pedestal_{self._rng.choice(list(self._config.video.colours))}"
        self._write_word(name, int(self._rng.integers(1 << 32)) & ~0xE000, int(self._rng.integers(15)))
        self._link.corners["setting written with some strobes low"] += 1

    def _miss(self):
        """A write to a constant is ignored, and an address without a register is refused."""
        harness, rng = self._harness, self._rng
        identity = harness.registers.register("identity")
        harness.write_words([(identity.address, rng.integers(1 << 32))])
        assert harness.read_words(identity.address)[0] == identity.encode(), "a constant has changed"
        mapped = [each.address for each in harness.registers.registers]
        address = int(rng.choice(mapped)) ^ 4 << int(rng.integers(ADDRESS_BITS - 2))
        if address not in mapped:
            with refused(f"a read at {address:#x}"):
                harness.read_words(address)
            with refused(f"a write at {address:#x}"):
                harness.write_words([(address, rng.integers(1 << 32))])
            self._link.corners["unmapped address refused"] += 1

    def _misuse_table(self):
        harness, rng, tables = self._harness, self._rng, self._harness.registers.tables
        table, data = tables[rng.integers(len(tables))], harness.registers.register("table_data").address
        place, strobe = [
            ({"table": table.number, "index": table.depth}, 0xF),
            ({"table": 0xFF, "index": 0}, 0xF),
            ({"table": table.number, "index": 0}, int(rng.integers(15))),
        ][rng.integers(3)]
        address, word = harness.registers.write("table_address", **place)
        harness.write_words([(address, word ^ 0xFFFF0000)], 0b0011)
        harness.write_words([(address, word ^ 0x0000FFFF)], 0b1100)
        with self._link.table_refusal("table access out of range, or partial"):
            harness.write_words([(data, rng.integers(1 << 32))], strobe)
        assert harness.read("table_address") == place, "a refused access moved table_address"

    def _read_register(self):
        name = str(self._rng.choice(list(self._registers)))
        assert self._harness.read(name) == self._registers[name], f"{name} does not read back"

    def _random_demura(self):
        return random_demura(self._config, self._rng, wild=self._rng.random() < 0.15)

    def _store(self, tables, first=0):
        for name, words in tables.items():
            self._harness.write_table(name, words, first)
            self._stored[name, first] = words

    def _store_cells(self, address):
        self._cells[address] = cells = self._random_demura()
        program = cells.program(self._config.demura_layout, self._config.memory.bus_bits, address)
        for image in program.images.values():
            self._harness.store(*image)
        self._store({name: words for name, words in program.tables.items() if not _has_halves(name)})

    def _store_exceptions(self, half):
        self._exceptions[half] = source = self._random_demura()
        program = source.program(self._config.demura_layout, self._config.memory.bus_bits, 0)
        for name, words in program.tables.items():
            if _has_halves(name):
                self._store({name: words}, half * len(words))

    def _rewrite_curves(self):
        if self.is_bypassed("curves"):
            self._curves = random_curves(self._config.video, self._rng)
            self._store(self._curves.program(self._config.video).tables)
            self._write("bypass", curves=0)
            self._link.corners["curves rewritten while bypassed"] += 1

    def _switch_cells(self):
        if not self._config.external_demura:
            if self.is_bypassed("demura"):
                self._store_cells(0)
                self._write("bypass", demura=0)
        elif self._poll():
            (idle,) = set(self._addresses) - {self._in_force.address}
            self._store_cells(idle)
            self._write("demura_base", value=idle | int(self._rng.integers(PAGE_BYTES)))
            self._link.corners["external table switched" + " under never_stall" * self._may_be_live] += 1

    def _switch_exceptions(self):
        demura = self._config.demura
        if (demura.exceptions or demura.index_bits) and self._poll():
            self._store_exceptions(1 - self._in_force.half)
            self._write(_half_register(self._config), value=1 - self._in_force.half)
            self._link.corners[f"{'codebook' if demura.index_bits else 'exception'} half switched"] += 1

    def _some_entries(self):
        """(table, first entry, words) of a few stored entries."""
        (name, first), words = list(self._stored.items())[self._rng.integers(len(self._stored))]
        offset = int(self._rng.integers(len(words)))
        return name, first + offset, words[offset : offset + 6]

    def _read_table(self):
        name, first, words = self._some_entries()
        before = self._link.beats_out
        assert np.array_equal(self._harness.read_table(name, first, len(words)), words), f"{name} has changed"
        self._link.corners["table read while video flows"] += self._link.beats_out > before

    def _write_table_in_use(self):
        name, first, words = self._some_entries()
        if not self._poll() or self._in_force.bypassed(name.partition("_")[0]):
            return
        if (
            _has_halves(name)
            and 2 * first // self._harness.registers.table(name).depth != self._in_force.half
        ):
            return
        with self._link.table_refusal("write to a table in use"):
            self._harness.write_table(name, ~words, first)
