"""How a model of something outside the core is attached to its pins, under any simulator."""

from typing import Protocol


class Pins(Protocol):
    """The top-level ports by name, as unsigned integers."""

    def __getitem__(self, name: str) -> int: ...

    def __setitem__(self, name: str, value: int) -> None: ...


class PinDevice(Protocol):
    """A model that sees only pins and time.

    `step` is called just after a rising edge: the first one, each on which a port in `watches` changed, and
    the one that its last call asked for. What it drives is sampled at the next rising edge.
    """

    @property
    def watches(self) -> tuple[str, ...]: ...

    def step(self, cycle: int, pins: Pins) -> int | None:
        """Returns the later cycle at which to be called even if nothing changes, or None."""
