"""Keeps demura's gain × the ageing gain under one cap, for each subpixel."""

from amaranth import Module, Mux, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from ...spec.formats import CORRECTED, GAIN, WORKING
from ..stream.pipeline import exceeds, staged
from .corrector import Corrector
from .decoder import COEFFICIENTS


class CappedCorrector(wiring.Component):
    """corrected = min(working × gain, unaged × max(gain, cap)) + offset. Seven clocks; one subpixel a clock.

    So ageing gets whatever demura has left of the cap, and demura's own gain is never cut.

    Members
    -------
    working, unaged
        The subpixel's working value with the ageing gain, and without.
    coefficients
        Its gain and offset, in the same clock.
    cap
        The limit on the two gains' product, in the same clock. 0 for none.
    corrected
        The result.
    capped
        High with a `corrected` that the cap has lowered.
    """

    latency = 2 + Corrector.latency + 2

    def __init__(self) -> None:
        super().__init__(
            {
                "working": In(WORKING.bits),
                "unaged": In(WORKING.bits),
                "coefficients": In(COEFFICIENTS),
                "cap": In(GAIN.bits),
                "corrected": Out(signed(CORRECTED.bits)),
                "capped": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.wanted = wanted = Corrector()
        m.submodules.ceiling = ceiling = Corrector()
        has_room = staged(m, exceeds(self.cap, self.coefficients.gain), "has_room")
        cap, early = staged(m, self.cap, "cap"), staged(m, self.coefficients, "early")
        coefficients = staged(m, early, "coefficients")
        m.d.comb += [
            wanted.working.eq(staged(m, self.working, "working", 2)),
            wanted.coefficients.eq(coefficients),
            ceiling.working.eq(staged(m, self.unaged, "unaged", 2)),
            ceiling.coefficients.gain.eq(staged(m, Mux(has_room, cap, early.gain), "most")),
            ceiling.coefficients.offset.eq(coefficients.offset),
        ]
        over = staged(m, exceeds(wanted.corrected, ceiling.corrected), "over")
        capped = over & staged(m, cap.any(), "has_cap", Corrector.latency + 2)
        lower = Mux(capped, staged(m, ceiling.corrected, "limit"), staged(m, wanted.corrected, "unlimited"))
        m.d.comb += [
            self.corrected.eq(staged(m, lower, "lower")),
            self.capped.eq(staged(m, capped, "limited")),
        ]
        return m
