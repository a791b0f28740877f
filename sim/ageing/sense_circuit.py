"""The sense line, its sample capacitor and the ADC."""

from collections.abc import Callable
from dataclasses import dataclass
from math import exp, floor

import numpy as np

from ..pins import Pins


@dataclass(frozen=True, kw_only=True)
class CircuitModel:
    """Times are in clocks. The defaults suit the core's reset values."""

    precharge_volts: float = 8.0
    precharge_constant: float = 20
    discharge_constant: float = 200
    sample_constant: float = 20
    conversion_clocks: int = 200
    noise_volts: float = 0.0007


class SenseCircuit:
    """A PinDevice on the `sense_` pins. `threshold(site)` is the voltage at which that diode stops conducting.

    REF charges the line towards the precharge voltage. SEN without REF drains it through the diode, down to
    its threshold. SAM lets the sample capacitor follow the line, and the ADC converts that when SAM falls. A
    row that is on (GOE) meanwhile pulls the line to 0. So only the right order of phases reads the threshold.

    `adc` may be changed to "absent", or to a code at which the ADC is stuck. `readings` has each site's last
    code, and `conversions` counts them.
    """

    watches = ("sense_ref", "sense_sen", "sense_sam", "panel_goe")

    def __init__(
        self,
        threshold: Callable[[int], float],
        adc_bits: int,
        adc_volts: float,
        model: CircuitModel | None = None,
        *,
        seed: int = 0,
    ) -> None:
        self.model, self._threshold = model or CircuitModel(), threshold
        self._per_volt, self._highest = (1 << adc_bits) / adc_volts, (1 << adc_bits) - 1
        self._random = np.random.default_rng(seed)
        self.adc: int | str = "working"
        self.readings: dict[int, int] = {}
        self.conversions = 0
        self._line = self._sample = 0.0
        self._since = self._ref = self._sen = self._sam = self._scan = self._site = self._code = 0
        self._ready_at: int | None = None

    def step(self, cycle: int, pins: Pins) -> int | None:
        self._settle(cycle - self._since)
        sam = pins["sense_sam"]
        if sam > self._sam:
            pins["sense_done"], self._ready_at = 0, None
        elif sam < self._sam and self.adc != "absent":
            self._convert()
            self._ready_at = cycle + self.model.conversion_clocks
        if self._ready_at is not None and cycle >= self._ready_at:
            pins["sense_data"], pins["sense_done"], self._ready_at = self._code, 1, None
        self._since, self._ref, self._sen, self._sam = cycle, pins["sense_ref"], pins["sense_sen"], sam
        if self._sen:
            self._scan, self._site = pins["panel_goe"], pins["sense_site"]
        return self._ready_at

    def _settle(self, clocks: int) -> None:
        model = self.model

        def towards(volts: float, target: float, constant: float) -> float:
            return target + (volts - target) * exp(-clocks / constant)

        if self._ref:
            self._line = towards(self._line, model.precharge_volts, model.precharge_constant)
        elif self._sen:
            lowest = 0 if self._scan else self._threshold(self._site)
            if self._sam:
                # The capacitor averages what the line does, so an unfinished discharge shows in it.
                before = self._line
                self._line = min(before, towards(before, lowest, model.discharge_constant))
                self._sample = towards(self._sample, (before + self._line) / 2, model.sample_constant)
                return
            self._line = min(self._line, towards(self._line, lowest, model.discharge_constant))
        if self._sam:
            self._sample = towards(self._sample, self._line, model.sample_constant)

    def _convert(self) -> None:
        volts = self._sample + self.model.noise_volts * self._random.standard_normal()
        code = min(max(floor(volts * self._per_volt + 0.5), 0), self._highest)
        self._code = self.adc if isinstance(self.adc, int) else code
        self.conversions += 1
        if self._sen:
            self.readings[self._site] = self._code
