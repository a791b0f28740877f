"""What cocotb benches share. Run a bench from pytest with the `run_bench` fixture."""

import atexit
import gc
import itertools
import logging
import os
import pickle
from pathlib import Path

import cocotb
import numpy as np
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles, FallingEdge
from cocotbext.axi import (
    AxiBus,
    AxiLiteBus,
    AxiLiteMaster,
    AxiRam,
    AxiResp,
    AxiStreamBus,
    AxiStreamFrame,
    AxiStreamSink,
    AxiStreamSource,
)

from unmura.sim.beats import LAST, USER, to_beats, to_frames
from unmura.sim.pins import DeviceSchedule
from unmura.spec.formats import ceil_div
from unmura.spec.packing import to_integers
from unmura.spec.register_map import register_map

PERIOD_NS = 10
ARGUMENTS_VARIABLE = "BENCH_ARGUMENTS"
# Each bench is a new Python. Searching its modules for garbage, in the run and at its end, took a fifth of a short one.
gc.set_threshold(100_000)
atexit.register(gc.freeze)


def save_arguments(folder, design, /, **values):
    """Leaves `values` for the simulator's process. Give it the result in ARGUMENTS_VARIABLE."""
    folder.mkdir(parents=True, exist_ok=True)
    values["ports"] = {port.name: port.is_input for port in design.ports}
    (folder / "arguments.pickle").write_bytes(pickle.dumps(values))
    return folder / "arguments.pickle"


def arguments():
    """The keyword arguments that were given to `run_bench`."""
    return pickle.loads(Path(os.environ[ARGUMENTS_VARIABLE]).read_bytes())


def bench_rng():
    return np.random.default_rng(int(os.environ["COCOTB_RANDOM_SEED"]))


def _ports(dut, *, inputs):
    return [getattr(dut, name) for name, is_input in arguments()["ports"].items() if is_input == inputs]


async def start(dut, unknown_while_idle=()):
    """Inputs at 0, clock running, reset done. From here on an X or Z on any output fails the test.

    `unknown_while_idle` names inner data ports that may show an unread RAM until a beat has passed.
    """
    for port in _ports(dut, inputs=True):
        port.value = 0
    # On Icarus, cocotb's own choice would be a clock in Python.
    Clock(dut.aclk, PERIOD_NS, unit="ns", impl="gpi").start(start_high=False)
    await reset(dut)
    if cocotb.SIM_NAME.startswith("Icarus"):
        for port in _ports(dut, inputs=False):
            if port._name not in unknown_while_idle:
                cocotb.start_soon(_forbid_unknowns(dut, port))


async def reset(dut, clocks=2):
    dut.aresetn.value = 0
    await ClockCycles(dut.aclk, clocks)
    dut.aresetn.value = 1


async def _forbid_unknowns(dut, port):
    await FallingEdge(dut.aclk)
    while True:
        assert port.value.is_resolvable, f"{port._name} is {port.value}"
        await port.value_change


async def drive(dut, /, **inputs):
    """Sets `inputs` for the next rising edge, while the clock is low."""
    if dut.aclk.value == 1:
        await FallingEdge(dut.aclk)
    for name, value in inputs.items():
        port = getattr(dut, name)
        port.value = int(value) & (1 << len(port)) - 1


async def clocked(dut, /, **inputs):
    """Drives `inputs` for one rising edge, and returns when the outputs after that edge can be read."""
    await drive(dut, **inputs)
    await FallingEdge(dut.aclk)


def random_pauses(rng, share):
    """For cocotbext-axi's pause generators: runs of stalls and of progress, some of them long."""
    while True:
        yield from itertools.repeat(
            rng.random() < share, int(rng.choice([1, 1, 1, 2, 3, 40], p=[0.33] * 2 + [0.13, 0.1, 0.1, 0.01]))
        )


class DutPins:
    def __init__(self, dut):
        self._dut = dut

    def __getitem__(self, name):
        return int(getattr(self._dut, name).value)

    def __setitem__(self, name, value):
        port = getattr(self._dut, name)
        port.value = int(value) & (1 << len(port)) - 1


def attach(dut, *devices):
    """Runs PinDevices on the design's pins until the test ends."""

    async def serve():
        schedule = DeviceSchedule(DutPins(dut))
        for device in devices:
            schedule.add(device, 1)
        for cycle in itertools.count(1):
            await FallingEdge(dut.aclk)
            schedule.step(cycle)

    return cocotb.start_soon(serve())


class CoreBench:
    """The whole core between cocotbext-axi's models. Make one with `await CoreBench.start(dut)`."""

    @classmethod
    async def start(cls, dut):
        await start(dut)
        return cls(dut)

    def __init__(self, dut):
        self.dut, self.config, self.rng = dut, arguments()["config"], bench_rng()
        self.video, self.registers = self.config.video, register_map(self.config)
        logging.getLogger(f"cocotb.{dut._name}").setLevel(logging.ERROR)
        clocking = dut.aclk, dut.aresetn, False
        self.source = AxiStreamSource(AxiStreamBus.from_prefix(dut, "s_axis_video"), *clocking, byte_lanes=1)
        self.sink = AxiStreamSink(AxiStreamBus.from_prefix(dut, "m_axis_video"), *clocking, byte_lanes=1)
        self.host = AxiLiteMaster(AxiLiteBus.from_prefix(dut, "s_axil"), *clocking)
        if self.config.has_memory_port:
            self.memory = AxiRam(AxiBus.from_prefix(dut, "m_axi"), *clocking, size=1 << 32)
        cocotb.start_soon(self._noise_while_idle())

    async def _noise_while_idle(self):
        bus = self.source.bus
        while True:
            await FallingEdge(self.dut.aclk)
            if bus.tvalid.value == 0:
                noise = int.from_bytes(self.rng.bytes(len(bus.tdata) // 8))
                bus.tdata.value, bus.tuser.value, bus.tlast.value = noise, noise & 1, noise >> 1 & 1

    def stall(self, source=0.0, sink=0.0, memory=0.0):
        """Shares of clocks in which each neighbour pauses."""
        channels = [(self.source, source), (self.sink, sink)]
        if self.config.has_memory_port:
            reads, writes = self.memory.read_if, self.memory.write_if
            sides = reads.ar_channel, reads.r_channel, writes.aw_channel, writes.w_channel, writes.b_channel
            channels += [(side, memory) for side in sides]
        for channel, share in channels:
            channel.set_pause_generator(random_pauses(self.rng, share) if share else None)
            channel.pause = False

    async def write_words(self, rows):
        writes = [
            cocotb.start_soon(self.host.write(int(at), int(word).to_bytes(4, "little"))) for at, word in rows
        ]
        for (address, _), write in zip(rows, writes, strict=True):
            assert (await write).resp == AxiResp.OKAY, f"the write at {address:#x} was refused"

    async def read_word(self, address):
        answer = await self.host.read(address, 4)
        assert answer.resp == AxiResp.OKAY, f"the read at {address:#x} was refused"
        return int.from_bytes(answer.data, "little")

    async def write(self, name, /, **fields):
        await self.write_words([self.registers.write(name, **fields)])

    async def read(self, name):
        register = self.registers.register(name)
        return register.decode(await self.read_word(register.address))

    async def read_table(self, name, first=0, count=None):
        table = self.registers.table(name)
        count = table.depth - first if count is None else count
        await self.write("table_address", table=table.number, index=first)
        address = self.registers.register("table_data").address
        words = [await self.read_word(address) for _ in range(count * table.words_per_entry)]
        return np.array(words, np.uint32).reshape(count, -1)

    async def load(self, program):
        for address, contents in program.images.values():
            self.memory.write(address, contents)
        await self.write_words(self.registers.writes(program))

    def beats(self, frames):
        return to_beats(self.video, frames, self.video.input_bits)

    def send(self, beats):
        """Queues rows made by `to_beats`. The last must have tlast."""
        for line in np.split(beats, np.flatnonzero(beats[:, -1] & LAST) + 1)[:-1]:
            self.source.send_nowait(
                AxiStreamFrame(to_integers(line[:, :-1]), tuser=(line[:, -1] & USER).tolist())
            )

    async def receive(self, count):
        """At least `count` beats, in whole lines."""
        words, rows = ceil_div(self.video.tdata_bits(self.video.output_bits), 32), []
        while len(rows) < count:
            line = await self.sink.recv(compact=False)
            for data, user in zip(line.tdata, line.tuser, strict=True):
                rows.append([*(data >> 32 * word & 0xFFFFFFFF for word in range(words)), user * USER])
            rows[-1][-1] |= LAST
        return np.array(rows, np.uint32)

    async def receive_frames(self, count):
        return to_frames(
            self.video, await self.receive(count * self.video.beats_per_frame), self.video.output_bits
        )

    async def process(self, frames):
        self.send(self.beats(frames))
        return await self.receive_frames(len(frames))
