"""Reaches inside an elaborated component by name, so that product code carries nothing for proofs."""

from difflib import get_close_matches
from fnmatch import fnmatchcase

from amaranth import Cat, Const, Signal, Value
from amaranth.hdl import MemoryInstance
from amaranth.hdl._xfrm import LHSMaskCollector
from amaranth.lib.wiring import In

#: Among the patterns to cut: every RAM, so that a read may return anything.
RAMS = "<RAMs>"


class StaleProofError(Exception):
    """A proof names something that the RTL no longer has."""


def inputs_of(interface):
    members = interface.signature.flatten(interface)
    values = [Value.cast(value) for _, member, value in members if member.flow == In]
    return [value for value in values if isinstance(value, Signal)]


def _ram_inputs(ram):
    reads = [value for port in ram._read_ports for value in (port._en, port._addr)]
    return reads + [value for port in ram._write_ports for value in (port._en, port._addr, port._data)]


def _driven(fragment):
    if isinstance(fragment, MemoryInstance):
        return [signal for port in fragment._read_ports for signal in port._data._lhs_signals()]
    return [signal for statements in fragment.statements.values() for signal in statements._lhs_signals()]


def driven_within(fragment):
    return _driven(fragment) + [each for child, *_ in fragment.subfragments for each in driven_within(child)]


class Inside:
    """`inside["queue.skid.spare_full"]` is the signal that submodule `skid` of submodule `queue` drives.

    Submodules that match `cut` are taken out of `fragment`. They drove `loose`; RAMs among them read
    `ram_inputs`.
    """

    def __init__(self, fragment, owner, cut=()):
        self._owner, self._cut = owner, cut
        self._signals, self._parts, self.loose, self.ram_inputs = {}, {}, [], []
        self._collect(fragment, "")
        for pattern in set(cut) - {RAMS}:
            if not any(fnmatchcase(path, pattern) for path in self._parts):
                self._find("submodule", self._parts, pattern)

    def _collect(self, fragment, prefix):
        for signal in _driven(fragment):
            self._signals.setdefault(prefix + signal.name, {})[id(signal)] = signal
        kept = []
        for number, entry in enumerate(fragment.subfragments):
            child, path = entry[0], prefix + (entry[1] or str(number))
            self._parts[path] = child
            is_cut_ram = RAMS in self._cut and isinstance(child, MemoryInstance)
            if is_cut_ram or any(fnmatchcase(path, pattern) for pattern in self._cut):
                self.loose += driven_within(child)
                self.ram_inputs += _ram_inputs(child) if is_cut_ram else []
            else:
                kept.append(entry)
                self._collect(child, f"{path}.")
        fragment.subfragments[:] = kept

    def _find(self, kind, known, name):
        if name not in known:
            similar = ", ".join(get_close_matches(name, known)) or "none"
            raise StaleProofError(
                f"{self._owner} has no {kind} {name} (similar: {similar}); rename it in tb/formal/proofs"
            )
        return known[name]

    def __getitem__(self, name):
        signal, *others = self._find("signal", self._signals, name).values()
        if others:
            raise StaleProofError(f"{self._owner} has several signals named {name}; give each its own name")
        return signal

    def part(self, path):
        """The component at `path`, with its ports."""
        origins = self._find("submodule", self._parts, path).origins
        return next(each for each in origins if hasattr(each, "signature"))

    def as_after_reset(self, path):
        """Whether every register with a reset has that value, in the submodule at `path` and those below it."""
        self._find("submodule", self._parts, path)
        parts = [part for name, part in self._parts.items() if f"{name}.".startswith(f"{path}.")]
        clocked = LHSMaskCollector()  # by bit, since some fields of a struct may be plain logic
        for part in parts:
            clocked.visit_stmt(part.statements.get("sync", []))
        chunks = [(each, slice(low, high)) for each, low, high in clocked.chunks() if not each.reset_less]
        return Cat(each[bits] == Const(each.init, len(each))[bits] for each, bits in chunks).all()

    def memory(self, path):
        """(write enable, write address, read enable, read address) of a RAM with one port of each kind."""
        ram = self._find("RAM", self._parts, path)
        (write,), (read,) = ram._write_ports, ram._read_ports
        return write._en.any(), write._addr, read._en, read._addr

    def reading(self, path):
        """(read enable, read address)."""
        (read,) = self._find("RAM", self._parts, path)._read_ports
        return read._en, read._addr

    def write_data(self, path):
        return self._find("RAM", self._parts, path)._write_ports[0]._data

    def read_data(self, path):
        return self._find("RAM", self._parts, path)._read_ports[0]._data

    def word(self, path, address):
        """What the RAM at `path` holds at `address`, through a read port that only the bench has."""
        ram = self._find("RAM", self._parts, path)
        word = Signal(ram._data.shape, name="word")
        address = address[: len(ram._write_ports[0]._addr)]
        ram.read_port(domain="comb", addr=address, data=word, en=Const(1), transparent_for=())
        return word
