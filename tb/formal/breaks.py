"""Breaks a real component on purpose, in memory, by changing its source text."""

import importlib
import inspect
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from types import FunctionType
from unittest.mock import patch

from .inside import StaleProofError


@dataclass(frozen=True)
class Break:
    """With `old` replaced by `new` in `unmura.hdl.<module>`, the check named `caught_by` must fail."""

    what: str
    module: str
    old: str
    new: str
    caught_by: str

    @contextmanager
    def applied(self):
        module = importlib.import_module(f"unmura.hdl.{self.module}")
        source = inspect.getsource(module)
        if (count := source.count(self.old)) != 1:
            raise StaleProofError(
                f"{self.old!r} occurs {count} times in hdl/{self.module.replace('.', '/')}.py, not once; "
                "bring this break up to date in tb/formal/proofs"
            )
        broken = {"__name__": module.__name__, "__package__": module.__package__}
        exec(compile(source.replace(self.old, self.new), module.__file__, "exec"), broken)
        with ExitStack() as undo:
            _transplant(undo, module, broken, module.__name__)
            yield


def _transplant(undo, owner, broken, module_name):
    """Other modules hold the real functions and classes already, so their code is swapped in place."""
    for name, new in broken.items():
        old = vars(owner).get(name)
        if isinstance(new, FunctionType) and new.__module__ == module_name:
            undo.callback(setattr, old, "__code__", old.__code__)
            old.__code__ = new.__code__
        elif isinstance(new, type) and new.__module__ == module_name:
            _transplant(undo, old, vars(new), module_name)
        elif type(new) is int and new != old:
            undo.enter_context(patch.object(owner, name, new))
