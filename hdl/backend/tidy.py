"""Takes the clutter out of the Verilog that Amaranth's small Yosys writes, which has no clean-up passes.

Amaranth repeats an expression at each use, and names every field of every structure. Merging the one and
dropping the other shrinks the file by a third. Yosys gives each register an `always` of its own, and its reset and
enables as multiplexers. As `if`s in one `always`, they let a simulator pass by the registers that hold.
No logic changes.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

_NAME = r"\\\S+ |[A-Za-z_][\w$]*"
_TOKEN = re.compile(rf"\d+'s?[bhd][\da-fxz?]+|{_NAME}")
_TEMPORARY = re.compile(r"_\d+_")
#: An escaped name may hold anything, so it is matched whole.
_MAYBE_TEMPORARY = re.compile(r"\\\S+ |_(?<![\w$]_)\d+_(?![\w$])")
_DECLARATION = re.compile(rf"  (?:wire|reg) (\[-?\d+:0\] )?({_NAME})(?:;| = )")
_PORT = re.compile(rf"  (?:input|output) (?:\[\d+:0\] )?({_NAME});")
_ASSIGNMENT = re.compile(rf"  assign ({_NAME}) = (.*);$")
_PART = re.compile(rf"  assign ({_TEMPORARY.pattern})(\[[\d:]+\]) = (.*);$")
_OPERAND = rf"(?:{_TOKEN.pattern})(?:\[[\d:]+\])?|\{{ [^?]+ \}}"
_CHOICE = re.compile(rf"  assign ({_TEMPORARY.pattern}) = ({_OPERAND}) \? ({_OPERAND}) : ({_OPERAND});$")
_REGISTER = re.compile(rf"^(  always @\(posedge [^\n]+\))\n    ({_NAME}) <= ([^\n]+);\n", re.MULTILINE)


def tidy(verilog: str) -> str:
    *modules, end = verilog.split("endmodule")
    return "endmodule".join([*map(_tidied, modules), end])


def _tidied(module: str) -> str:
    module = "\n".join(_pruned(_merged(module.split("\n"))))
    loads = defaultdict(list)
    for header, register, value in _REGISTER.findall(module):
        loads[header].append((register, value))
    decisions = _Decisions(module)
    blocks = [
        line
        for header, own in loads.items()
        for line in (f"{header} begin", *decisions.written(own), "  end")
    ]
    lines = _without(_REGISTER.sub("", module).split("\n")[:-1], decisions.absorbed)
    return "\n".join([*lines, *blocks, ""])


class _Decisions:
    """Turns the multiplexers that feed one register alone into statements. `absorbed` names their wires."""

    def __init__(self, module: str) -> None:
        self.absorbed: set[str] = set()
        lines = module.split("\n")
        self._choices = {found[1]: found.groups()[1:] for found in map(_CHOICE.match, lines) if found}
        self._parts: dict[str, list[tuple[str, str]]] = defaultdict(list)
        for wire, bits, value in (found.groups() for found in map(_PART.match, lines) if found):
            self._parts[wire].append((bits, value))
        self._mentions = Counter(_TOKEN.findall(module))

    def written(self, loads: Iterable[tuple[str, str]], indent: str = "    ") -> Iterator[str]:
        """`register <= value` for each. No two load the same bit, so their order is free."""
        arms: dict[str, tuple[list[tuple[str, str]], ...]] = defaultdict(lambda: ([], []))
        for register, value in self._in_parts(loads):
            if value in self._choices and self._absorbs(value, assignments=1):
                condition, *choices = self._choices[value]
                for arm, choice in zip(arms[condition], choices, strict=True):
                    arm.append((register, choice))
            elif value != register:
                yield f"{indent}{register} <= {value};"
        for condition, both in arms.items():
            taken, other = ([*self.written(arm, f"{indent}  ")] for arm in both)
            yield f"{indent}if ({'' if taken else '!'}{condition}) begin"
            yield from taken
            if taken and other:
                yield f"{indent}end else begin"
            yield from other
            yield f"{indent}end"

    def _in_parts(self, loads: Iterable[tuple[str, str]]) -> Iterator[tuple[str, str]]:
        for register, value in loads:
            parts = [] if register.endswith("]") else self._parts.get(value, [])
            if parts and self._absorbs(value, assignments=len(parts)):
                yield from ((register + bits, part) for bits, part in parts)
            else:
                yield register, value

    def _absorbs(self, wire: str, assignments: int) -> bool:
        """Only if nothing names it but its declaration, its assignments and this one reader."""
        if self._mentions[wire] == assignments + 2:
            self.absorbed.add(wire)
        return wire in self.absorbed


def _merged(lines: list[str]) -> list[str]:
    """Uses one wire for temporaries that copy another of their width, or repeat its expression."""
    widths = {found[2]: found[1] for found in map(_DECLARATION.match, lines) if found}
    while True:
        same: dict[str, str] = {}
        first_with: dict[tuple[str | None, str], str] = {}
        for found in map(_ASSIGNMENT.match, lines):
            if found and _TEMPORARY.fullmatch(name := found[1]):
                source = found[2]
                is_copy = source in widths and widths[source] == widths[name]
                twin = source if is_copy else first_with.setdefault((widths[name], source), name)
                if twin != name:
                    same[name] = twin
        if not same:
            return lines
        lines = _renamed("\n".join(_without(lines, set(same))), same).split("\n")


def _renamed(text: str, same: dict[str, str]) -> str:
    def final(token: re.Match[str]) -> str:
        name = token.group()
        while name in same:
            name = same[name]
        return name

    return _MAYBE_TEMPORARY.sub(final, text)


def _pruned(lines: list[str]) -> list[str]:
    """Drops wires that nothing reads, if they are temporaries, fields of a structure, or without bits."""
    ports = {found[1] for found in map(_PORT.match, lines) if found}
    while True:
        uses = Counter(_TOKEN.findall("\n".join(lines)))
        uses.subtract(found[1] for found in map(_ASSIGNMENT.match, lines) if found)
        unread = {
            name
            for width, name in (found.groups() for found in map(_DECLARATION.match, lines) if found)
            if uses[name] == 1
            and name not in ports
            and (_TEMPORARY.fullmatch(name) or re.search(r"[.\[]", name) or width == "[-1:0] ")
        }
        if not unread:
            return lines
        lines = _without(lines, unread)


def _without(lines: list[str], wires: set[str]) -> list[str]:
    kept: list[str] = []
    for line in lines:
        declared, assigned = _DECLARATION.match(line), _ASSIGNMENT.match(line) or _PART.match(line)
        if declared and declared[2] in wires:
            while kept[-1].startswith("  (*"):
                kept.pop()
        elif not (assigned and assigned[1] in wires):
            kept.append(line)
    return kept
