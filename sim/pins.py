"""How a model of something outside the core is attached to its pins, under any simulator."""

from dataclasses import dataclass
from typing import Protocol

from ..spec.config import Config


class SimulationError(RuntimeError):
    """The simulated core broke a rule of its ports, or hung."""


def longest_wait(config: Config, otherwise: int = 1 << 22) -> int:
    """Clocks after which a silent core is taken to hang. Ageing holds video back while it clears its counters."""
    video = config.video
    return otherwise + (64 * video.width * video.height * len(video.colours) if config.ageing else 0)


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


@dataclass
class _Attachment:
    device: PinDevice
    watches: tuple[str, ...]
    wake: int | None
    seen: list[int] | None = None


class DeviceSchedule:
    """Calls each device when it is due."""

    def __init__(self, pins: Pins) -> None:
        self._pins = pins
        self._attached: list[_Attachment] = []
        self.next_wake: int | None = None

    def add(self, device: PinDevice, first_cycle: int) -> None:
        self._attached.append(_Attachment(device, device.watches, first_cycle))
        self.next_wake = first_cycle

    def remove(self, device: PinDevice) -> None:
        self._attached = [each for each in self._attached if each.device is not device]

    def step(self, cycle: int) -> None:
        pins, soonest = self._pins, None
        for each in self._attached:
            now = [pins[name] for name in each.watches]
            if now != each.seen or (each.wake is not None and cycle >= each.wake):
                each.seen = now
                each.wake = each.device.step(cycle, pins)
            if each.wake is not None and (soonest is None or each.wake < soonest):
                soonest = each.wake
        self.next_wake = soonest
