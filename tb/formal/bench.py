"""Real components, with what is assumed of them, checked on them and covered round them."""

from amaranth import Cat, ClockDomain, Const, Fragment, Module, Mux, Signal, Value
from amaranth.back import rtlil

from .inside import Inside, driven_within, inputs_of


class Bench:
    """Whatever input of a component the bench leaves undriven is free in every clock, and so is `reset`.

    A `guided` bench follows its hints and is never reset. That only removes behaviours, so it serves to find
    long traces (covers, and failures of broken components) and never to prove.
    """

    def __init__(self, guided=False):
        self.m = Module()
        self.m.domains.sync = self._domain = ClockDomain()
        self.reset = self._domain.rst
        self.checks, self.covers = {}, {}
        self._guided, self._assumptions = guided, []
        self._candidates = [self.reset]
        self.hint(self.reset, 0)

    def add(self, name, component, *, cut=()):
        """Elaborates `component` as a submodule, and returns what is inside it.

        Submodules and RAMs whose paths match a pattern in `cut` are left out, and all that they drove is
        free. That only adds behaviours, so what is proved holds with them too.
        """
        self.m.submodules[name] = fragment = Fragment.get(component, None)
        inside = Inside(fragment, type(component).__name__, cut)
        self.leave_free([*inputs_of(component), *inside.loose])
        return inside

    def leave_free(self, signals):
        """Those of `signals` that nothing drives take any value in each clock."""
        self._candidates += signals

    def free(self, name, shape=1):
        """Any value in each clock."""
        signal = Signal(shape, name=name)
        self._candidates.append(Value.cast(signal))
        return signal

    def constant(self, name, shape=1):
        """Any value, the same in every clock."""
        first, held = self.free(f"{name}_choice", shape), Signal(shape, name=name, reset_less=True)
        value = Mux(self.past(1, through_reset=True), held, first)
        self.m.d.sync += held.eq(value)
        return value

    def hint(self, signal, value):
        """In a guided bench only, a free signal is `value`."""
        if self._guided:
            self.m.d.comb += signal.eq(value)

    def past(self, value, clocks=1, *, through_reset=False):
        """`value`, `clocks` earlier; 0 at first and, unless `through_reset`, after a reset."""
        value = Value.cast(value)
        for _ in range(clocks):
            register = Signal(value.shape(), name="past", reset_less=through_reset)
            self.m.d.sync += register.eq(value)
            value = register
        return value

    def last(self, value, *, when):
        """`value` as it was in the latest earlier clock with `when`; 0 after a reset."""
        register = Signal(len(value), name="last")
        with self.m.If(when):
            self.m.d.sync += register.eq(value)
        return register

    def flag(self, name, *, set, clear=0):
        """High from the clock after `set` to the clock of `clear`, which loses if both come together."""
        register = Signal(name=name)
        self.m.d.sync += register.eq(set | register & ~Value.cast(clear))
        return register

    def assume(self, name, holds, *, when=1):
        """Has the form of `check`, so that one set of rules serves both sides of a port."""
        self._assumptions.append(self._named(f"assume {name}", _implies(when, holds)))

    def check(self, name, holds, *, when=1):
        """Checks of one name count as one."""
        self.checks[name] = self.checks.get(name, Const(1)) & _implies(when, holds)

    def cover(self, name, reached):
        self.covers[name] = Value.cast(reached).bool()

    def _named(self, name, value):
        signal = Signal(name="_".join(name.split()))
        self.m.d.comb += signal.eq(value)
        return signal

    def model(self, goals):
        """A circuit whose output n is high when check `goals[n]` fails, or that cover is reached."""
        outputs = Signal(len(goals), name="goals")
        astray = Signal(reset_less=True)
        lawful = Cat(self._assumptions).all() & ~astray
        self.m.d.sync += astray.eq(~lawful)
        for output, goal in zip(outputs, goals, strict=True):
            hit = self.covers[goal] if goal in self.covers else ~self.checks[goal]
            self.m.d.comb += output.eq(lawful & self._named(f"hit {goal}", hit))
        return Model(self, outputs)


class Model:
    """A finished bench, good for one use. Its only inputs are the clock and `inputs`, which holds all that is free."""

    def __init__(self, bench, outputs):
        inner = Fragment.get(bench.m, None)
        driven = {id(signal) for signal in driven_within(inner)}
        free = Cat({id(each): each for each in bench._candidates if id(each) not in driven}.values())
        self.inputs, self.outputs = Signal(len(free), name="inputs"), outputs
        inner.add_statements("comb", free.eq(self.inputs))
        self.fragment, self._clock = inner, bench._domain.clk

    def rtlil(self):
        ports = [self._clock, self.inputs, self.outputs]
        return rtlil.convert(self.fragment, name="top", ports=ports, emit_src=False)


def _implies(when, holds):
    return ~Value.cast(when).bool() | Value.cast(holds).bool()
