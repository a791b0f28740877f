"""The memory behind a client's ports, and a second clock, for the benches of the memory side."""

from collections import deque

import cocotb
from amaranth import ClockDomain, Module
from amaranth.lib import wiring
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles

from tb.hdl.kit import random_pauses, read, start


def burst_of(port):
    """(address, words) from a burst's payload."""
    length, address = divmod(int(port.value), 1 << 32)
    return address, length + 1


def aligned_bursts(first, last, burst_beats):
    """(first word, words) of each burst of a run."""
    starts = [first, *range(first - first % burst_beats + burst_beats, last + 1, burst_beats)]
    return [(begin, end - begin) for begin, end in zip(starts, [*starts[1:], last + 1], strict=True)]


class ReadServer:
    """Answers a `read_port` in order, with `word_at(address)` as it was when asked. `failing` addresses fail."""

    def __init__(self, dut, prefix, word_at, rng, pauses=0.4):
        self.bursts, self.failing, self.stopped = [], set(), False
        cocotb.start_soon(self._serve(dut, prefix, word_at, random_pauses(rng, pauses)))

    async def _serve(self, dut, prefix, word_at, pauses):
        valid, ready, burst, answering, beat = (
            getattr(dut, f"{prefix}_{name}")
            for name in ("burst_valid", "burst_ready", "burst_payload", "beat_valid", "beat_payload")
        )
        owed, bits = deque(), len(beat) - 1
        while True:
            await dut.aclk.falling_edge
            answering.value = answers = bool(owed) and not self.stopped and not next(pauses)
            if answers:
                beat.value = owed.popleft()
            ready.value = accepts = not next(pauses)
            if accepts and valid.value:
                address, words = burst_of(burst)
                self.bursts.append((address, words))
                places = range(address, address + words * bits // 8, bits // 8)
                owed.extend(word_at(at) | (at in self.failing) << bits for at in places)


class WriteServer:
    """Stores what a `write_port` sends in `memory`, a bytearray. A burst may not pause between its words."""

    def __init__(self, dut, memory, rng, pauses=0.4):
        self.bursts, self.unanswered, self.stopped = [], 0, False
        cocotb.start_soon(self._serve(dut, memory, random_pauses(rng, pauses)))

    async def _serve(self, dut, memory, pauses):
        word_bytes = len(dut.write_beat_payload) // 9
        addresses, words, inside = deque(), deque(), False
        while True:
            await dut.aclk.falling_edge
            dut.write_error_valid.value = answers = (
                self.unanswered > 0 and not self.stopped and not next(pauses)
            )
            self.unanswered -= answers
            dut.write_burst_ready.value, dut.write_beat_ready.value = ready = [
                not next(pauses) for _ in range(2)
            ]
            if ready[0] and dut.write_burst_valid.value:
                addresses.append(burst_of(dut.write_burst_payload))
            assert dut.write_beat_valid.value or not inside, "a burst paused"
            if ready[1] and dut.write_beat_valid.value:
                words.append(read(dut, "write_beat_payload"))
                inside = not words[-1] >> 9 * word_bytes
            if addresses and len(words) >= addresses[0][1]:
                address, count = addresses.popleft()
                self.bursts.append((address, count))
                self.unanswered += 1
                for number in range(count):
                    word = words.popleft()
                    assert word >> 9 * word_bytes == (number == count - 1), "last is on the wrong word"
                    for byte in range(word_bytes):
                        if word >> 8 * word_bytes + byte & 1:
                            memory[address + number * word_bytes + byte] = word >> 8 * byte & 0xFF


class TwoClocks(wiring.Component):
    """A component with its second `domain` on the ports `other_aclk` and `other_aresetn`."""

    def __init__(self, part, domain):
        self._part, self._domain = part, domain
        super().__init__(
            {**part.signature.members, "other_aclk": wiring.In(1), "other_aresetn": wiring.In(1)}
        )

    def elaborate(self, platform):
        m = Module()
        m.submodules.part = self._part
        m.domains += (domain := ClockDomain(self._domain, local=True))
        m.d.comb += [domain.clk.eq(self.other_aclk), domain.rst.eq(~self.other_aresetn)]
        for path, member, inner in self._part.signature.flatten(self._part):
            outer = self
            for name in path:
                outer = getattr(outer, name)
            m.d.comb += inner.eq(outer) if member.flow == wiring.In else outer.eq(inner)
        return m


class OtherSide:
    """Stands in for `dut` in the second domain of `TwoClocks`."""

    def __init__(self, dut):
        self._dut, self.aclk, self.aresetn = dut, dut.other_aclk, dut.other_aresetn

    def __getattr__(self, port):
        return getattr(self._dut, port)


async def start_both(dut, period_ps):
    """Both clocks running and both resets done. Returns the second side. aclk's period is 10,000 ps."""
    await start(dut)
    other = OtherSide(dut)
    Clock(other.aclk, period_ps, unit="ps").start(start_high=False)
    await ClockCycles(other.aclk, 2)
    other.aresetn.value = 1
    return other
