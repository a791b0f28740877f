"""The picture path and the table, in every shape, on Icarus."""

import cocotb
import numpy as np
import pytest

from tb.bench import CoreBench, arguments, attach, reset
from tb.hdl.column.rig import random_table, same
from tb.stimulus import make_config, random_frames
from unmura.golden.column.calibrate import calibrate
from unmura.golden.core import GoldenCore
from unmura.hdl.verilog import core_design
from unmura.sim.beats import USER, to_frames
from unmura.sim.column.circuit import ColumnCircuit
from unmura.sim.column.closed_loop import logged_readings
from unmura.sim.column.drivers import Drivers
from unmura.sim.column.parts import LineModel
from unmura.spec.calibration import Calibration, Controls
from unmura.spec.column.calibration import ColumnCalibration
from unmura.spec.column.layout import ColumnLayout, State

pytestmark = pytest.mark.parametrize("simulator", ["icarus"])


async def read_out(bench):
    tables = {each.name: await bench.read_table(each.name) for each in bench.registers.bank("column").tables}
    return ColumnCalibration.from_tables(ColumnLayout.of(bench.config), tables)


async def check_video(bench, calibration, controls=None):
    frames = random_frames(bench.video, bench.rng, 4)
    golden = GoldenCore(bench.config, calibration, controls or Controls())
    assert np.array_equal(await bench.process(frames), golden.process(frames))


@cocotb.test(timeout_time=5, timeout_unit="ms")
async def loaded(dut):
    bench = await CoreBench.start(dut)
    config, table = bench.config, random_table(bench.config, bench.rng)
    await check_video(bench, Calibration())
    calibration = Calibration(column=table)
    await bench.load(calibration.program(config))
    await check_video(bench, calibration)
    assert same(
        await read_out(bench),
        ColumnCalibration.from_columns(ColumnLayout.of(config), table.entries, table.states),
    )
    bench.stall(0.3, 0.3)
    await bench.write("control", keep_black=0)
    await check_video(bench, calibration, Controls(keep_black=False))
    await reset(dut)
    await check_video(bench, Calibration())


@cocotb.test(timeout_time=5, timeout_unit="ms")
async def built_in(dut):
    bench = await CoreBench.start(dut)
    video, calibration = bench.video, arguments()["calibration"]
    await check_video(bench, calibration)

    # A whole frame is exact after a short frame, a short line, and lines that belong to no frame.
    frames, line = random_frames(video, bench.rng, 1), video.beats_per_line
    beats, expected = bench.beats(frames), GoldenCore(bench.config, calibration).process(frames)
    for stray in (beats[:line], beats[[0, line - 1]], beats[line:]):
        bench.send(np.concatenate([stray, beats]))
        received = await bench.receive(len(stray) + len(beats))
        assert np.array_equal(to_frames(video, received[len(stray) :], video.output_bits), expected)
    unplaced = received[: len(stray)]
    assert not (unplaced[:, -1] & USER).any()
    assert np.array_equal(unplaced[:, :-1], stray[:, :-1])


@cocotb.test(timeout_time=5, timeout_unit="ms")
async def calibrated(dut):
    bench = await CoreBench.start(dut)
    config = bench.config
    circuit = ColumnCircuit(config, Drivers.random(config.video), line=LineModel(clock_hz=1e6))
    attach(dut, circuit)
    await bench.write("column_command", start=1)
    await dut.irq.rising_edge
    readings = logged_readings(circuit.layout, circuit.conversions, config.column)
    golden = calibrate(config, readings, config.column.average, nearest=config.column.nearest)
    assert (golden.states == State.CALIBRATED).all()
    await check_video(bench, Calibration(column=golden))
    assert same(await read_out(bench), golden)


QUICK = {"settling_clocks": 2, "conversion_clocks": 0, "serial_clocks": 0, "readout": "parallel"}
SHAPES = {
    "one-pixel": (make_config(1, 3, "mono", 6, 6, column={"knots": 2, "comparator": "bit"} | QUICK), True),
    "rgbw-14-bits": (make_config(3, 4, "rgbw", 12, 14, 2, column={}), False),
    "33-knots": (
        make_config(2, 20, "mono", 7, 7, column={"knots": 33, "order": "by_polarity"} | QUICK),
        True,
    ),
    "full": (make_config(1, 20, "rgb", 6, 6, 2, column={"knots": "full"}), False),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_shapes(run_bench, shape):
    config, calibrates = SHAPES[shape]
    run_bench(config, "loaded", *["calibrated"] * calibrates)


@pytest.mark.parametrize("knots", [5, "full"])
def test_a_table_built_into_the_verilog(run_bench, rng, knots):
    config = make_config(8, 3, "rgb", 8, 8, 2, column={"knots": knots})
    calibration = Calibration(column=random_table(config, rng))
    run_bench(core_design(config, calibration), "built_in", config=config, calibration=calibration)
