"""The reference design: a processor, DRAM, flash, a serial port, and video through the core."""

from typing import Any, ClassVar

from litedram.core.controller import ControllerSettings
from litespi import LiteSPI
from litespi.ids import SpiNorFlashManufacturerIDs
from litespi.opcodes import SpiNorFlashOpCodes as Codes
from litespi.phy.generic import LiteSPIPHY
from litespi.spi_nor_flash_module import SpiNorFlashModule
from litex.gen import LiteXModule
from litex.soc.cores.bitbang import I2CMaster
from litex.soc.cores.gpio import GPIOIn, GPIOOut
from litex.soc.cores.uart import UART, UARTPHY
from litex.soc.integration.soc import SoCRegion
from litex.soc.integration.soc_core import SoCCore
from litex.soc.interconnect.csr import CSRStatus, CSRStorage
from migen import If, Signal
from migen.genlib.cdc import MultiReg, PulseSynchronizer
from msgspec.structs import replace

from ..hdl.backend.verilog import to_verilog
from ..hdl.video.sync_adapters import StreamToSync
from ..spec.config import Config
from ..spec.errors import require
from ..spec.formats import ceil_div
from .board import Board
from .client import BAUD_RATE
from .flash_map import FlashMap
from .litex_core import VerilogModule, add_unmura
from .pattern_generator import SETTING_BITS, PatternGenerator

ROM_BYTES = 48 << 10
#: The processor's cache in front of the DRAM. It is small because firmware has to flush it.
_L2_BYTES = 1024
#: The flash's clock stays slow enough for the way out through the FPGA's configuration pin, and back.
_FLASH_HZ = 20_000_000
#: Beats between the core and the pins, which ride out a late DRAM. They take one block RAM.
_OUTPUT_QUEUE = 512
#: Bytes from the host that wait while firmware is busy.
_SERIAL_QUEUE = 512


class ReferenceSoC(SoCCore):
    """`unmura.config` is the configuration as it was built. The ROM is empty until `firmware` fills it."""

    mem_map: ClassVar[dict[str, int]] = {**SoCCore.mem_map, "flash": 0x2000_0000}

    def __init__(self, board: Board, config: Config) -> None:
        _check(board, config)
        self.board = board
        self.wiring = board.wiring
        super().__init__(
            board.platform,
            board.system_hz,
            cpu_type="vexriscv",
            integrated_rom_size=ROM_BYTES,
            integrated_sram_size=8 << 10,
            with_uart=False,
            timer_uptime=True,
        )
        self.ddrphy = board.dram_phy
        # LiteDRAM's default settings are one object, which a second SoC in this process would overwrite.
        own = ControllerSettings()
        self.add_sdram(
            phy=board.dram_phy, module=board.dram_module, l2_cache_size=_L2_BYTES, controller_settings=own
        )
        self._add_flash(board)
        self.uart_phy = UARTPHY(board.serial, board.system_hz, BAUD_RATE)
        self.uart = UART(self.uart_phy, rx_fifo_depth=_SERIAL_QUEUE, rx_fifo_rx_we=True)
        button = Signal(name="button")
        self.comb += button.eq(board.button)
        self.button, self.leds = GPIOIn(button), GPIOOut(board.leds.raw_bits(), reset=1)
        if board.i2c is not None:
            self.i2c = I2CMaster(board.i2c)
            for address, writes in board.i2c_setup:
                self.i2c.add_init(address, list(writes))

        config = replace(config, video=replace(config.video, start_blanked=True))
        core = add_unmura(self, config, video_domain="pixel")
        self.video = Video(board, core.config)
        self.comb += [self.video.source.connect(core.sink), core.source.connect(self.video.sink)]
        self.flash_map = FlashMap.of(core.config, board.bitstream_bytes, board.flash_bytes)

    def _add_flash(self, board: Board) -> None:
        """Not by `add_spi_flash`, which has no two-line mode, and leaves the region's origin in 4-byte addresses."""

        class Chip(SpiNorFlashModule):
            manufacturer_id, device_id, name = SpiNorFlashManufacturerIDs.NONJEDEC, 0, "flash"
            total_size, page_size, total_pages = board.flash_bytes, 256, board.flash_bytes // 256
            supported_opcodes = (Codes.READ_1_1_2_4B, Codes.PP_1_1_1)
            dummy_bits = 8

        divisor, origin = ceil_div(board.system_hz, 2 * _FLASH_HZ) - 1, self.mem_map["flash"]
        chip, device = Chip(Codes.READ_1_1_2_4B), board.platform.device
        self.flash_phy = LiteSPIPHY(board.flash, chip, device=device, default_divisor=divisor)
        self.flash = LiteSPI(self.flash_phy, mmap_endianness="little")
        self.comb += self.flash.mmap.offset.eq(origin // 4)
        self.bus.add_slave("flash", self.flash.bus, SoCRegion(origin, board.flash_bytes, mode="r"))


class Video(LiteXModule):
    """Both ends of the video: `source` is the pattern generator, and `sink` goes to the board's pins.

    The raster runs free. Each frame is begun at the end of Vsync, so it is in hand by the first visible line.
    """

    def __init__(self, board: Board, config: Config) -> None:
        video = config.video
        generator = to_verilog(PatternGenerator(video), "pattern_generator")
        output = to_verilog(StreamToSync(video, 8, board.raster, depth=_OUTPUT_QUEUE), "video_out")
        self.generator = VerilogModule(board.platform, generator, "pixel")
        self.output = VerilogModule(board.platform, output, "pixel")
        self.source = self.generator.endpoint("m_axis_video")
        self.sink = self.output.endpoint("s_axis_video")

        self.output.join({f"video_{name}": getattr(board.video, name) for name in ("de", "hsync", "vsync")})
        for place, letter in enumerate(video.component_order):
            self.comb += getattr(board.video, letter).eq(self.output.pins["video_data"][8 * place :][:8])
        was_in_sync, start = Signal(name="was_in_sync"), self.generator.pins["start"]
        self.sync.pixel += [was_in_sync.eq(board.video.vsync), start.eq(was_in_sync & ~board.video.vsync)]

        for name, bits in SETTING_BITS.items():
            setattr(self, name, setting := CSRStorage(bits, name=name))
            self.generator.join({name: setting.storage})
        self.request = CSRStorage(
            name="request", description="Invert it to show the pattern that was written."
        )
        self.acknowledge = CSRStatus(
            name="acknowledge", description="Follows `request` as that frame begins."
        )
        self.specials += MultiReg(self.request.storage, self.generator.pins["request"], "pixel")
        self.specials += MultiReg(self.generator.pins["acknowledge"], self.acknowledge.status)
        self.frames = self._counter("frames", start, "Frames of the raster.")
        self.slips = self._counter(
            "slips", self.output.pins["slipped"], "Frames that came late, and ended black."
        )

    def _counter(self, name: str, pulse: Any, description: str) -> Any:
        count, crossing = CSRStatus(32, name=name, description=description), PulseSynchronizer("pixel", "sys")
        self.submodules += crossing
        self.comb += crossing.i.eq(pulse)
        self.sync += If(crossing.o, count.status.eq(count.status + 1))
        return count


def _check(board: Board, config: Config) -> None:
    video = config.video
    needed = {"width": board.size[0], "height": board.size[1], "channels": "rgb"}
    for key, value in (needed | {"input_bits": 8, "output_bits": 8, "pixels_per_clock": 1}).items():
        require(
            getattr(video, key) == value,
            f"video.{key} is {getattr(video, key)}, and the reference design for {board.name} needs {value}",
        )
    require(
        config.demura and config.ageing and not config.column,
        "the reference design needs [demura] and [ageing], and has no pins for [column]",
    )
