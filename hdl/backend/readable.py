"""A netlist as Verilog for a person: the source's `if`s and `case`s, each line with the line of Python it comes from.

Combinational decisions are functions in continuous assignments, and not `always @*` blocks, which some simulators
do not run at time 0.
"""

import json
import re
import textwrap
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import groupby
from pathlib import Path
from typing import Any

import amaranth
from amaranth.back.rtlil import EmptyModuleChecker
from amaranth.hdl import _nir

from .expressions import (
    Bits,
    Place,
    Scope,
    Wire,
    constant,
    for_simulators,
    identifier,
    merge_copies,
    output_bits,
)

_PACKAGES = (Path(__file__).resolve().parents[1], Path(amaranth.__file__).resolve().parent)
_LINE_LENGTH, _COMMENT_COLUMN = 110, 72
_KNOWN_CELLS = (
    *(_nir.Top, _nir.Operator, _nir.Part, _nir.Matches, _nir.PriorityMatch, _nir.AssignmentList),
    *(_nir.FlipFlop, _nir.Memory, _nir.SyncWritePort, _nir.SyncReadPort, _nir.AsyncReadPort, _nir.Instance),
)


@dataclass(eq=False)
class _Assignment:
    target: str
    value: Bits
    place: Place


@dataclass(eq=False)
class _Decision:
    #: Of its PriorityMatch cell. They are numbered in the order of the source.
    index: int
    arms: defaultdict[int, "_Block"] = field(default_factory=lambda: defaultdict(list))


_Block = list[_Assignment | _Decision]


def write_readable(netlist: _nir.Netlist) -> str:
    merge_copies(netlist)
    emptiness = EmptyModuleChecker(netlist)
    modules = {index: each for index, each in enumerate(netlist.modules) if not emptiness.is_empty(index)}
    return "\n".join(
        _Writer(netlist, module, [modules[index] for index in module.submodules if index in modules]).text()
        for module in modules.values()
    )


@cache
def _relative(file: str) -> str:
    path = Path(file).resolve()
    inside = (path.relative_to(each.parent).as_posix() for each in _PACKAGES if path.is_relative_to(each))
    return re.sub(r"[^\w./-]", "_", next(inside, path.name), flags=re.ASCII)


def _line(depth: int, text: str, place: Place = None) -> str:
    indent = "  " * depth
    lines = [indent + text]
    if len(lines[0]) > _LINE_LENGTH:
        lines = textwrap.wrap(
            lines[0],
            _LINE_LENGTH,
            subsequent_indent=f"{indent}    ",
            break_long_words=False,
            break_on_hyphens=False,
        )
    if place:
        lines[-1] = f"{lines[-1]:{_COMMENT_COLUMN}} // {_relative(place[0])}:{place[1]}"
    return "\n".join(lines)


def _sized(wire: Wire) -> str:
    return f"[{len(wire.bits) - 1}:0] " * (len(wire.bits) > 1) + identifier(wire.name)


def _attributes(attributes: Mapping[str, Any]) -> str:
    return "".join(
        f"(* {identifier(name)} = {json.dumps(value) if isinstance(value, str) else int(value)} *) "
        for name, value in attributes.items()
    )


class _Writer:
    def __init__(self, netlist: _nir.Netlist, module: _nir.Module, inner: Sequence[_nir.Module]) -> None:
        self._module, self._inner, self._cells = module, inner, netlist.cells
        self._scope = scope = Scope(netlist, module)
        #: By name, with what follows the name in the declaration.
        self._registers: dict[str, str] = {}
        self._outputs: dict[int, Wire] = {}
        for index in module.cells:
            cell = self._cells[index]
            if not isinstance(cell, _KNOWN_CELLS):
                raise NotImplementedError(f"the debug form of the Verilog has no {type(cell).__name__}")
            is_flip_flop = isinstance(cell, _nir.FlipFlop)
            if is_flip_flop or isinstance(cell, _nir.SyncReadPort | _nir.AsyncReadPort):
                if not (width := len(cell.data) if is_flip_flop else cell.width):
                    continue
                self._outputs[index] = wire = scope.source(output_bits(index, width), place=cell.src_loc)
                if is_flip_flop:
                    wire.attributes |= cell.attributes
                    self._registers[wire.name] = f" = {constant(cell.init, width)}"
                elif isinstance(cell, _nir.SyncReadPort):
                    self._registers[wire.name] = ""
            elif isinstance(cell, _nir.Instance):
                for first, width in cell.ports_o.values():
                    scope.source(output_bits(index, first + width)[first:], place=cell.src_loc)
        for each in inner:
            for name, (bits, flow) in each.ports.items():
                if flow == _nir.ModuleNetFlow.Output:
                    scope.source(tuple(bits), f"{each.name[-1]}__{name}")
        scope.start_named_cells(module.cells)

    def text(self) -> str:
        scope, module = self._scope, self._module
        clocked, memories, instances = [*self._clocked()], [*self._memories()], [*self._instances()]
        copies = [
            _line(1, f"assign {wire.select()} = {scope.shown(wire)};")
            for wire in [*scope.wires.values()]
            if not wire.is_source
        ]
        logic = {}
        while scope.pending:
            index, wire = scope.pending.popleft()
            logic[index] = "\n".join(self._combinational(self._cells[index], wire))

        ports = [
            _line(
                1, f"{self._declaration(scope.wires[name], f'{flow.value} ')}{',' * (n < len(module.ports))}"
            )
            for n, (name, (_, flow)) in enumerate(module.ports.items(), start=1)
        ]
        head = [_line(0, f"module {identifier('.'.join(module.name))} (", module.src_loc), *ports, ");"]
        declarations = [
            _line(1, f"{self._declaration(wire)};", wire.place if wire.is_source else None)
            for name, wire in scope.wires.items()
            if name not in module.ports
        ]
        parts = [
            head,
            declarations,
            [logic[index] for index in sorted(logic)],
            clocked,
            memories,
            instances,
            copies,
        ]
        return "\n\n".join("\n".join(part) for part in parts if part) + "\nendmodule\n"

    def _declaration(self, wire: Wire, direction: str = "") -> str:
        kind = "reg" if wire.name in self._registers else "wire"
        return f"{_attributes(wire.attributes)}{direction}{kind} {_sized(wire)}{self._registers.get(wire.name, '')}"

    def _combinational(self, cell: _nir.Cell, wire: Wire) -> Iterator[str]:
        scope = self._scope
        if not isinstance(cell, _nir.AssignmentList):
            yield _line(1, f"assign {wire.select()} = {scope.logic(cell, len(wire.bits))};", cell.src_loc)
            return
        if all(each.cond.is_const for each in cell.assignments):
            bits = list(cell.default)
            for each in cell.assignments:
                bits[each.start : each.start + len(each.value)] = each.value
            yield _line(1, f"assign {wire.select()} = {scope.value(bits)};", cell.assignments[0].src_loc)
            return
        result = Wire(scope.claim(f"choose_{wire.name}"), wire.bits)
        block: _Block = []
        self._merge(block, result, cell.default, cell.assignments, None)
        scope.read.clear()
        body = [*self._statements(block, "=", 3)]
        inputs = ", ".join(f"input {_sized(each)}" for each in scope.read.values()) or "input unused"
        arguments = ", ".join(each.select() for each in scope.read.values()) or "1'b0"
        yield _line(1, f"function {_sized(result)}({inputs});")
        yield from ["    begin", *body, "    end", "  endfunction"]
        yield _line(1, f"assign {wire.select()} = {result.select()}({arguments});", cell.src_loc)

    def _clocked(self) -> Iterator[str]:
        """One `always` for the registers of each clock."""
        scope, groups = self._scope, defaultdict(list)
        for index, wire in self._outputs.items():
            if isinstance(cell := self._cells[index], _nir.FlipFlop):
                groups[cell.clk, cell.clk_edge, cell.arst].append((cell, wire))
        for (clock, edge, reset), registers in groups.items():
            block: _Block = []
            for cell, wire in registers:
                default, assignments, place = cell.data, (), cell.src_loc
                if self._is_private_choice(cell.data):
                    choice = self._cells[cell.data[0].cell]
                    default, assignments = choice.default, choice.assignments
                if default[0].is_cell and isinstance(maker := self._cells[default[0].cell], _nir.Operator):
                    place = maker.src_loc if scope.readers[default[0].cell] == 1 else place
                self._merge(block, wire, default, assignments, place)
            event = f"{edge}edge {scope.plain(clock)}"
            if reset.is_const:
                yield from [f"  always @({event}) begin", *self._statements(block, "<=", 2), "  end"]
                continue
            yield f"  always @({event} or posedge {scope.plain(reset)})\n    if ({scope.plain(reset)}) begin"
            for cell, wire in registers:
                yield _line(3, f"{wire.select()} <= {constant(cell.init, len(wire.bits))};", cell.src_loc)
            yield from ["    end else begin", *self._statements(block, "<=", 3), "    end"]

    def _is_private_choice(self, bits: _nir.Value) -> bool:
        """Whether a register's input is all of a list of assignments, which nothing else reads."""
        if not bits[0].is_cell or not isinstance(cell := self._cells[bits[0].cell], _nir.AssignmentList):
            return False
        is_here = bits[0].cell in self._module.cells
        is_whole = tuple(bits) == output_bits(bits[0].cell, len(cell.default))
        return is_here and is_whole and self._scope.readers[bits[0].cell] == 1

    def _merge(
        self,
        root: _Block,
        target: Wire,
        default: _nir.Value,
        assignments: Sequence[_nir.Assignment],
        place: Place,
    ) -> None:
        """Adds one signal's assignments to the decisions that `root` has already, keeping them in their order."""
        latest: dict[int, _Assignment | _Decision] = {}

        def earliest(block: _Block) -> int:
            return block.index(latest[id(block)]) + 1 if id(block) in latest else 0

        def assign(block: _Block, assignment: _Assignment) -> None:
            at = earliest(block)
            while at < len(block) and isinstance(block[at], _Assignment):
                at += 1
            block.insert(at, assignment)
            latest[id(block)] = assignment

        def arm(condition: _nir.Net) -> _Block:
            if condition.is_const:
                return root
            block, index = arm(self._cells[condition.cell].en), condition.cell
            later = [each for each in block[max(0, earliest(block) - 1) :] if isinstance(each, _Decision)]
            decision = next((each for each in later if each.index == index), None)
            if decision is None:
                after = block[earliest(block) :]
                following = next(
                    (each for each in after if isinstance(each, _Decision) and each.index > index), None
                )
                decision = _Decision(index)
                block.insert(block.index(following) if following else len(block), decision)
            latest[id(block)] = decision
            return decision.arms[condition.bit]

        if tuple(default) != target.bits:
            assign(root, _Assignment(target.select(), tuple(default), place))
        for each in assignments:
            if each.value:
                part = self._scope.target(target, each.start, len(each.value))
                assign(arm(each.cond), _Assignment(part, tuple(each.value), each.src_loc))

    def _statements(self, block: _Block, arrow: str, depth: int) -> Iterator[str]:
        for each in block:
            if isinstance(each, _Assignment):
                yield _line(depth, f"{each.target} {arrow} {self._scope.value(each.value)};", each.place)
            else:
                yield from self._decision(each, arrow, depth)

    def _decision(self, decision: _Decision, arrow: str, depth: int) -> Iterator[str]:
        arms: list[tuple[_nir.Matches | None, _Block]] = []
        for bit, net in enumerate(self._cells[decision.index].inputs[: max(decision.arms) + 1]):
            match = self._cells[net.cell] if net.is_cell else None
            if match is None or any(not pattern.strip("-") for pattern in match.patterns):
                arms.append((None, decision.arms.get(bit, [])))
                break
            if match.patterns:
                arms.append((match, decision.arms.get(bit, [])))
        matches = [match for match, _ in arms if match]
        if not matches:
            for _, block in arms:
                yield from self._statements(block, arrow, depth)
        elif all(len(each.patterns) == 1 and len(each.patterns[0].strip("-")) == 1 for each in matches):
            for n, (match, block) in enumerate(arms):
                test = f"if ({self._tested_bit(match)}) " if match else ""
                yield _line(depth, f"{'end else ' * (n > 0)}{test}begin", match.src_loc if match else None)
                yield from self._statements(block, arrow, depth + 1)
            yield _line(depth, "end")
        else:
            is_masked = any("-" in pattern for each in matches for pattern in each.patterns)
            yield _line(depth, f"case{'z' * is_masked} ({self._scope.value(matches[0].value)})")
            for match, block in arms:
                labels = ", ".join(map(_label, match.patterns)) if match else "default"
                yield _line(
                    depth + 1, f"{labels}: {'begin' if block else ';'}", match.src_loc if match else None
                )
                if block:
                    yield from [*self._statements(block, arrow, depth + 2), _line(depth + 1, "end")]
            yield _line(depth, "endcase")

    def _tested_bit(self, match: _nir.Matches) -> str:
        (pattern,) = match.patterns
        bit = [match.value[len(pattern) - len(pattern.rstrip("-"))]]
        return self._scope.value(bit) if "1" in pattern else f"!({self._scope.value(bit)})"

    def _memories(self) -> Iterator[str]:
        cells = {index: self._cells[index] for index in self._module.cells}
        for index, memory in cells.items():
            if not (isinstance(memory, _nir.Memory) and memory.width and memory.depth):
                continue
            name = identifier(memory.name)
            yield _line(1, _attributes(memory.attributes), memory.src_loc)
            yield f"  reg [{memory.width - 1}:0] {name} [{memory.depth - 1}:0];"
            if any(memory.init):
                words = (
                    f"    {name}[{n}] = {constant(word, memory.width)};" for n, word in enumerate(memory.init)
                )
                yield from ["  initial begin", *words, "  end"]
            for number, port in cells.items():
                if getattr(port, "memory", None) == index:
                    yield from self._memory_port(port, f"{name}[{self._scope.value(port.addr)}]", number)

    def _memory_port(self, port: _nir.Cell, word: str, index: int) -> Iterator[str]:
        scope = self._scope
        if isinstance(port, _nir.AsyncReadPort):
            yield _line(1, f"assign {self._outputs[index].select()} = {word};", port.src_loc)
            return
        if isinstance(port, _nir.SyncReadPort):
            yield for_simulators(f"  initial {self._outputs[index].select()} = 0;\n").rstrip()
        yield _line(1, f"always @({port.clk_edge}edge {scope.plain(port.clk)}) begin", port.src_loc)
        if isinstance(port, _nir.SyncWritePort):
            yield from self._writes(port, word, "")
        else:
            data, enabled = self._outputs[index].select(), scope.operand([port.en])
            yield _line(2, f"if ({enabled}) " * (port.en != 1) + f"{data} <= {word};")
            for write in (self._cells[each] for each in port.transparent_for):
                is_same = f"{scope.operand(write.addr)} == {scope.operand(port.addr)}"
                yield from self._writes(write, data, f" && {enabled} && {is_same}")
        yield "  end"

    def _writes(self, port: _nir.SyncWritePort, word: str, condition: str) -> Iterator[str]:
        first = 0
        for enable, run in groupby(port.en):
            end = first + len(list(run))
            part = f"[{end - 1}:{first}]" * (end - first < len(port.en))
            data = self._scope.value(port.data[first:end])
            yield _line(2, f"if ({self._scope.operand([enable])}{condition}) {word}{part} <= {data};")
            first = end

    def _instances(self) -> Iterator[str]:
        scope = self._scope
        for each in self._inner:
            yield _line(
                1, f"{identifier('.'.join(each.name))} {identifier(each.name[-1])} (", each.cell_src_loc
            )
            for n, (name, (bits, _)) in enumerate(each.ports.items(), start=1):
                yield _line(2, f".{identifier(name)}({scope.value(bits)}){',' * (n < len(each.ports))}")
            yield "  );"
        for index in self._module.cells:
            if isinstance(cell := self._cells[index], _nir.Instance):
                outputs = {name: output_bits(index, at + n)[at:] for name, (at, n) in cell.ports_o.items()}
                ports = (f".{name}({scope.value(bits)})" for name, bits in (cell.ports_i | outputs).items())
                settings = ", ".join(f".{name}({value})" for name, value in cell.parameters.items())
                head = f"{identifier(cell.type)} {f'#({settings}) ' * bool(settings)}{identifier(cell.name)}"
                yield _line(1, f"{head} ({', '.join(ports)});", cell.src_loc)


def _label(pattern: str) -> str:
    if "-" in pattern:
        return f"{len(pattern)}'b{pattern.replace('-', '?')}"
    return constant(int(pattern, 2), len(pattern))
