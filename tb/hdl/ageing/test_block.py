"""The ageing block alone, with its counters on chip: pixels, counts and one whole update."""

from collections import deque

import cocotb
import numpy as np
from cocotb.triggers import ClockCycles, FallingEdge, RisingEdge

from tb.hdl.ageing.tables import read_table
from tb.hdl.kit import bench, bench_rng, clocked, start
from tb.hdl.stages import frame_slots, parted, slot
from tb.stimulus import make_config
from tb.system.ageing.cases import steep_calibration
from unmura.golden.ageing.model import AgeingModel
from unmura.hdl.ageing.block import WORKING_AT, AgeingBlock
from unmura.spec.calibration import Calibration
from unmura.spec.formats import WORKING
from unmura.spec.register_map import register_map
from unmura.spec.registers import Access

REFERENCE = AgeingModel
CONFIG = make_config(10, 18, "mono", 6, 6, ageing={"block": [3, 4], "patches": 2, "patch_subpixels": 2})
VIDEO, DRIVE_AT = CONFIG.video, 40
CALIBRATION = steep_calibration(CONFIG, last_stress=400, interval=1, step=0.1)
BANK = register_map(CONFIG).preset(Calibration(ageing=CALIBRATION).program(CONFIG)).bank("ageing")


class Surroundings:
    """The register file, the flow control and the stages round the block. The model follows every frame."""

    def __init__(self, dut):
        self.dut, self.rng = dut, bench_rng()
        self.model = AgeingModel(CONFIG, CALIBRATION, CALIBRATION.curves)
        for register in BANK.registers:
            for field in register.fields:
                port = getattr(dut, f"regs_{register.name}_{field.name}", None)
                if port is not None and field.access in (Access.SETTING, Access.CONTROL):
                    port.value = field.reset

    async def set(self, **fields):
        await clocked(self.dut, **{f"regs_ageing_{name}": value for name, value in fields.items()})
        await clocked(self.dut, slot=slot(apply=1))
        await clocked(self.dut, slot=0)

    async def idle(self):
        await ClockCycles(self.dut.aclk, 20)
        if self.dut.regs_ageing_status_busy.value:
            await FallingEdge(self.dut.regs_ageing_status_busy)

    async def show(self, count):
        """Returns the clocks in which the block held video back."""
        dut, shape = self.dut, (count, *VIDEO.shape)
        working, drive = self.rng.integers(0, 1 << WORKING.bits, shape), self.rng.integers(0, 64, shape)
        waiting = deque(zip(frame_slots(VIDEO) * count, working.flat, drive.flat, strict=True))
        empty, stalls, aged = (0, 0, 0), 0, []
        stages = deque([empty] * (DRIVE_AT + 1), DRIVE_AT + 1)
        while waiting or any(map(any, stages)):
            take = bool(waiting) and bool(dut.supply_ready.value)
            stalls += bool(waiting) and not take
            beat, (late_slot, _, late_drive) = waiting.popleft() if take else empty, stages[DRIVE_AT]
            if stages[WORKING_AT + AgeingBlock.latency][0]:
                aged += parted(dut.aged, WORKING.bits)
            await clocked(
                dut,
                supply_take=take,
                supply_frame_end=bool(beat[0] & slot(frame_end=1)),
                slot=stages[0][0],
                working=stages[WORKING_AT][1],
                **dict.fromkeys(("drive_slot", "picture_slot"), late_slot),
                **dict.fromkeys(("drive", "picture"), late_drive),
            )
            stages.appendleft(beat)
        await clocked(dut, drive_slot=0, picture_slot=0)
        for shown, values, codes in zip(np.reshape(aged, shape), working, drive, strict=True):
            np.testing.assert_array_equal(shown, self.model.apply(values))
            self.model.count(codes, codes)
        return stalls

    async def sense(self, codes):
        async def adc():
            while True:
                await RisingEdge(dut.pins_sense_sam)
                await FallingEdge(dut.aclk)
                dut.pins_sense_done.value = 0
                code = codes[int(dut.pins_sense_site.value)] if dut.pins_sense_sen.value else 16_000
                await FallingEdge(dut.pins_sense_sam)
                dut.pins_sense_data.value, dut.pins_sense_done.value = code, 1

        dut = self.dut
        converter = cocotb.start_soon(adc())
        await clocked(dut, regs_ageing_command_sense=1)
        await clocked(dut, regs_ageing_command_sense=0)
        await self.idle()
        converter.cancel()
        self.model.sense(np.array(codes))


@bench
async def counts_senses_and_compensates(dut):
    await start(dut)
    block = Surroundings(dut)
    await block.set(sense_charge_precharge=4, sense_charge_discharge=4, sense_convert_sample=6)
    await block.idle()
    await block.sense([10_000] * 6)
    assert await block.show(2) > 0, "a row takes longer to count than to show"

    # An update takes 60,000 clocks. Icarus sees its arithmetic in the gain corrector's bench.
    if not cocotb.SIM_NAME.startswith("Icarus"):
        before = block.model.gains.copy()
        await block.sense([10_010, 10_010, 10_150, 10_152, 10_550, 10_551])
        assert block.model.events == {"updated"}
        assert (block.model.gains != before).any()
    await block.set(interval_frames=6)
    block.model.interval = 6
    await block.idle()
    assert await block.show(7) == 0, "with a row or none to count in each frame, it takes a beat every clock"

    await clocked(dut, hold=1)
    block.model.frozen = True
    await block.show(1)

    await block.idle()
    for name in ("counts", "patch_counts"):
        stored = await read_table(dut, BANK.table(f"ageing_{name}"), "table")
        assert stored == getattr(block.model, name).ravel().tolist()


def test_block(run_bench):
    run_bench(AgeingBlock(CONFIG, BANK))
