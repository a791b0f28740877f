"""The wires of one module, and its logic as Verilog expressions, for `readable.py`.

Every expression is exactly as wide as the place where it stands, so Verilog's rules for widening never come in.
An operator is written where it is used, unless it has a name in the source or several readers.
"""

import linecache
import re
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any, NamedTuple

from amaranth.hdl import _nir

from ...spec.keywords import VERILOG_KEYWORDS

Bits = tuple[_nir.Net, ...]
Place = tuple[str, int] | None
_BITWISE = {"~", "&", "|", "^", "m"}
#: The low bits of these depend only on the low bits of their operands.
_CARRYING = {"+", "-", "*", "<<"}
#: These rely on the width of the wire that they drive.
_NEED_A_WIRE = {"*", "u//", "u%"}
_REDUCTIONS = {"b": "|", "r|": "|", "r&": "&", "r^": "^"}
_DEEPEST = 24


@dataclass(eq=False)
class Wire:
    name: str
    bits: Bits
    place: Place = None
    attributes: dict[str, Any] = field(default_factory=dict)
    #: Whether its bits start here. Any other wire only shows bits that start elsewhere.
    is_source: bool = False

    def select(self, first: int = 0, width: int | None = None) -> str:
        name = identifier(self.name)
        if width in (None, len(self.bits)):
            return name
        return f"{name}[{first}]" if width == 1 else f"{name}[{first + (width or 0) - 1}:{first}]"


class _Text(NamedTuple):
    text: str
    #: The outermost operator, if the text needs brackets as an operand.
    operator: str = ""

    def inside(self, operator: str = "") -> str:
        is_chain = self.operator == operator and operator in ("&", "|", "^", "+")
        return self.text if is_chain or not self.operator else f"({self.text})"


def identifier(name: str) -> str:
    is_plain = re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII) and name not in VERILOG_KEYWORDS
    return name if is_plain else f"\\{name} "


def for_simulators(lines: str) -> str:
    """Hides `lines` from synthesis, in both the ways that tools know."""
    return f"`ifndef SYNTHESIS\n  // synthesis translate_off\n{lines}  // synthesis translate_on\n`endif\n"


def constant(value: int, width: int) -> str:
    value &= (1 << width) - 1
    return (
        f"{width}'b{value}" if width == 1 else f"{width}'d{value}" if value < 256 else f"{width}'h{value:x}"
    )


def output_bits(cell: int, width: int) -> Bits:
    return tuple(_nir.Net.from_cell(cell, bit) for bit in range(width))


def merge_copies(netlist: _nir.Netlist) -> None:
    """Amaranth copies an expression for each statement that uses it. This leaves one copy in each module."""
    seen = [*netlist.signals.values(), *(bits for each in netlist.modules for bits, _ in each.ports.values())]
    named = {net.cell for bits in seen for net in bits if net.is_cell}
    for module in netlist.modules:
        originals = _Originals()
        first_with: dict[object, int] = {}
        for index in module.cells:
            cell = netlist.cells[index]
            if isinstance(cell, _nir.Operator):
                cell.resolve_nets(originals)
                first = first_with.setdefault((cell.operator, cell.inputs, cell.src_loc), index)
                if first != index and index not in named:
                    originals[index] = first
        module.cells = [index for index in module.cells if index not in originals]
        for index in module.cells:
            netlist.cells[index].resolve_nets(originals)


class _Originals(dict[int, int]):
    """From each copied cell to the first like it, with the methods by which a cell redirects its inputs."""

    def resolve_net(self, net: _nir.Net) -> _nir.Net:
        return _nir.Net.from_cell(self[net.cell], net.bit) if net.is_cell and net.cell in self else net

    def resolve_value(self, value: _nir.Value) -> _nir.Value:
        return _nir.Value(map(self.resolve_net, value))


class Scope:
    """`pending` holds the cells that have been given a wire, and whose logic is still to be written."""

    def __init__(self, netlist: _nir.Netlist, module: _nir.Module) -> None:
        self.cells = netlist.cells
        self.wires = {
            name: Wire(name, tuple(netlist.signals[signal]), signal.src_loc, dict(signal.attrs))
            for signal, name in module.signal_names.items()
        }
        for name, (bits, _) in module.ports.items():
            self.wires.setdefault(name, Wire(name, tuple(bits)))
        self.pending: deque[tuple[int, Wire]] = deque()
        #: Those that the expressions have named, since it was last cleared.
        self.read: dict[str, Wire] = {}

        inner = [netlist.modules[index] for index in module.submodules]
        self._taken = {*self.wires, *(each.name[-1] for each in inner)}
        self._taken |= {getattr(self.cells[index], "name", "") for index in module.cells}
        self._sources: dict[int, tuple[Wire, int]] = {}
        self._by_bits: dict[Bits, Wire] = {}
        for name, (_, flow) in module.ports.items():
            if flow == _nir.ModuleNetFlow.Input:
                self._start(self.wires[name])
        for wire in self.wires.values():
            self._by_bits.setdefault(wire.bits, wire)

        self.readers: Counter[int] = Counter()
        self._used_width: Counter[int] = Counter()
        uses = [*self._by_bits, *(bits for each in inner for bits, _ in each.ports.values())]
        for bits in [*uses, *(self.cells[index].input_nets() for index in module.cells if index)]:
            widths = {net.cell: net.bit + 1 for net in sorted(bits) if net.is_cell}
            self.readers.update(widths.keys())
            for cell, width in widths.items():
                self._used_width[cell] = max(self._used_width[cell], width)

    def claim(self, name: str) -> str:
        unique, count = name, 0
        while unique in self._taken:
            count += 1
            unique = f"{name}_{count}"
        self._taken.add(unique)
        return unique

    def source(self, bits: Bits, name: str = "", place: Place = None) -> Wire:
        """The wire on which `bits` start: the signal that they are, or else a new one."""
        wire = self._by_bits.get(bits)
        if wire is None:
            wire = Wire(self.claim(name or self._new_name(bits, place)), bits, place)
            self.wires[wire.name] = wire
        self._start(wire)
        return wire

    def start_named_cells(self, indices: Sequence[int]) -> None:
        """Lets each of these cells that is a signal drive it."""
        for index in indices:
            if (bits := self._useful_bits(index)) and bits in self._by_bits:
                self._give_wire(index)

    def target(self, wire: Wire, first: int, width: int) -> str:
        """Some bits of `wire`, with the name of the field that they are."""
        part = self._by_bits.get(wire.bits[first : first + width])
        name = part.name.rpartition("__")[2] if part and width < len(wire.bits) and "__" in part.name else ""
        return wire.select(first, width) + f" /* .{name} */" * name.isidentifier()

    def value(self, bits: Sequence[_nir.Net]) -> str:
        return self._value(tuple(bits), 0).text

    def operand(self, bits: Sequence[_nir.Net]) -> str:
        return self._value(tuple(bits), 0).inside()

    def shown(self, wire: Wire) -> str:
        """What a wire that is no source is assigned."""
        return self._joined(wire.bits, 0).text

    def plain(self, net: _nir.Net) -> str:
        """Never an expression or a copy, as a clock must not be."""
        if net.is_cell and net not in self._sources:
            self._give_wire(net.cell)
        return self._joined((net,), 0).text

    def logic(self, cell: _nir.Operator | _nir.Part, width: int) -> str:
        """What the wire of a cell is assigned."""
        if isinstance(cell, _nir.Part):
            offset = self.operand(cell.offset)
            offset = offset if cell.stride == 1 else f"({{{offset}}} * {cell.stride})"
            if cell.value_signed:
                return f"$signed({self.value(cell.value)}) >> {offset}"
            return f"{{{self.value(cell.value)}}} >> {offset}"
        if cell.operator == "*":
            # Without their extension, so that synthesis sees how wide the multiplier is.
            if any(len(each) > 1 and each[-1] == each[-2] != 0 for each in cell.inputs):
                return " * ".join(f"$signed({self.value(_unextended(each, True))})" for each in cell.inputs)
            return " * ".join(self._isolated(_unextended(each, False)) for each in cell.inputs)
        if cell.operator in _NEED_A_WIRE:
            left, right = map(self.operand, cell.inputs)
            zero = constant(0, cell.width)
            return f"{right} == {zero} ? {zero} : {left} {cell.operator[1]} {right}"
        return self._operation(cell, 0, width, 0).text

    def _isolated(self, bits: Bits) -> str:
        text = self._value(bits, 0)
        return f"{{{text.text}}}" if text.operator or text.text.startswith("~") else text.text

    def _start(self, wire: Wire) -> None:
        wire.is_source = True
        self._by_bits[wire.bits] = wire
        self._sources |= {net: (wire, bit) for bit, net in enumerate(wire.bits)}

    def _useful_bits(self, index: int) -> Bits:
        """A cell's output, less any high bits that nothing reads and that can be left out."""
        cell = self.cells[index]
        if isinstance(cell, _nir.AssignmentList):
            return output_bits(index, len(cell.default))
        if isinstance(cell, _nir.Operator) and cell.operator in _BITWISE | _CARRYING:
            return output_bits(index, self._used_width[index])
        return output_bits(index, cell.width) if isinstance(cell, _nir.Operator | _nir.Part) else ()

    def _give_wire(self, index: int) -> None:
        self.pending.append((index, self.source(self._useful_bits(index), place=self.cells[index].src_loc)))

    def _new_name(self, bits: Bits, place: Place) -> str:
        """After a signal that it is part of, or the Python variable that holds it, or else its line."""
        holders = [wire for wire in self.wires.values() if not set(bits).isdisjoint(wire.bits)]
        if holders:
            holder = min(holders, key=lambda wire: len(wire.bits))
            return f"{holder.name}_{'part' if len(holder.bits) > len(bits) else 'wide'}"
        file, line = place or ("", 0)
        variable = re.match(r"\s*([a-z]\w*) = ", linecache.getline(file, line), re.ASCII)
        return variable[1] if variable else f"line_{line}"

    def _value(self, bits: Bits, depth: int) -> _Text:
        if not bits:
            return _Text("1'b0")
        wire = self._by_bits.get(bits)
        if wire and all(net in self._sources for net in bits):
            self.read[wire.name] = wire
            return _Text(wire.select())
        return self._joined(bits, depth)

    def _joined(self, bits: Bits, depth: int) -> _Text:
        runs = list(self._runs(bits))
        wireless = Counter(run[0].cell for run in runs if run[0].is_cell and run[0] not in self._sources)
        for cell, count in wireless.items():
            if count > 1:
                self._give_wire(cell)
        parts = []
        for run, copies in groupby(reversed(runs)):
            part, count = self._run(run, depth, is_whole=len(runs) == 1), len(list(copies))
            parts.append(part if count == 1 else _Text(f"{{{count}{{{part.text}}}}}"))
        return parts[0] if len(parts) == 1 else _Text(f"{{{', '.join(part.text for part in parts)}}}")

    def _runs(self, bits: Bits) -> Iterator[Bits]:
        """Cut where they stop being constants, or neighbours on one wire or from one cell."""
        start = 0
        for end in range(1, len(bits) + 1):
            if end == len(bits) or not self._follows(bits[end - 1], bits[end]):
                yield bits[start:end]
                start = end

    def _follows(self, before: _nir.Net, net: _nir.Net) -> bool:
        if before.is_const or net.is_const:
            return before.is_const and net.is_const
        if before in self._sources:
            wire, bit = self._sources[before]
            return self._sources.get(net) == (wire, bit + 1)
        return net == before + 1

    def _run(self, run: Bits, depth: int, is_whole: bool) -> _Text:
        if run[0].is_const:
            return _Text(constant(sum(net << bit for bit, net in enumerate(run)), len(run)))
        if run[0] not in self._sources:
            index, first = run[0].cell, run[0].bit
            if depth < _DEEPEST and self._can_stand_in_place(index, first, len(run)):
                return self._operation(self.cells[index], first, len(run), depth + 1)
            self._give_wire(index)
        wire, first = self._sources[run[0]]
        if not is_whole and run in self._by_bits:
            wire, first = self._by_bits[run], 0
        self.read[wire.name] = wire
        return _Text(wire.select(first, len(run)))

    def _can_stand_in_place(self, index: int, first: int, width: int) -> bool:
        cell = self.cells[index]
        if not isinstance(cell, _nir.Operator) or cell.operator in _NEED_A_WIRE or self.readers[index] > 1:
            return False
        return cell.operator in _BITWISE or (
            first == 0 and (cell.operator in _CARRYING or width == cell.width)
        )

    def _operation(self, cell: _nir.Operator, first: int, width: int, depth: int) -> _Text:
        """`width` bits of the cell's result, from bit `first`."""
        operator, inputs = cell.operator, [tuple(each) for each in cell.inputs]
        if operator in _BITWISE | _CARRYING:
            cut = {"m": (1, 2), "<<": (0,)}.get(operator, (0, 1))
            inputs = [each[first : first + width] if n in cut else each for n, each in enumerate(inputs)]
        texts = [self._value(each, depth) for each in inputs]
        if operator == "m":
            return _Text("{} ? {} : {}".format(*(each.inside() for each in texts)), "?")
        if operator in _REDUCTIONS:
            if len(inputs[0]) < 2:
                return texts[0] if inputs[0] else _Text(constant(operator == "r&", 1))
            return _Text(_REDUCTIONS[operator] + _after_sign(texts[0]), "reduce")
        if len(texts) == 1:
            return _Text(operator + _after_sign(texts[0]), "" if operator == "~" else "negate")
        left, right = texts
        if operator in ("s//", "s%"):
            raise NotImplementedError("the debug form of the Verilog has no signed division")
        if operator == "s>>":
            return _Text(f"{{$signed({left.text}) >>> {right.inside()}}}")
        if operator.startswith("s"):
            return _Text(f"$signed({left.text}) {operator[1:]} $signed({right.text})", "compare")
        operator = operator.removeprefix("u")
        return _Text(f"{left.inside(operator)} {operator} {right.inside()}", operator)


def _after_sign(operand: _Text) -> str:
    """Verilog-2005 allows no unary operator straight after another."""
    return f"({operand.text})" if operand.operator or operand.text.startswith("~") else operand.text


def _unextended(bits: Sequence[_nir.Net], is_signed: bool) -> Bits:
    width = len(bits)
    while width > 1 and bits[width - 1] == (bits[width - 2] if is_signed else 0):
        width -= 1
    return tuple(bits[:width])
