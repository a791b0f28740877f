"""Puts each block RAM, with the register after it, into an ECP5's own RAM blocks.

Yosys never uses a block's output register. Without it the data comes 4.3 ns after the clock, and a placer must keep
every bit's flip-flop right beside its RAM. With it the data comes in under 1 ns. Each RAM becomes an instance of a
module that holds the blocks for synthesis, and the same RAM in plain Verilog for simulators.
"""

import textwrap
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

from amaranth.hdl import _ast, _nir

from ...spec.formats import ceil_div

#: A block's word widths, each with its depth.
_SHAPES = {36: 512, 18: 1024, 9: 2048, 4: 4096, 2: 8192, 1: 16384}
_ADDRESS_PINS, _DATA_PINS = 14, 18
#: Synthesis may make a smaller ROM of LUTs.
_LEAST_ROM_BITS = 4096
_MODULE = """
// The word at read_address, two clocks of `read` later.
module \\{name} (clk, write, write_address, write_data, read, read_address, read_data);
  input clk, write, read;
  input [{address_top}:0] write_address, read_address;
  input [{top}:0] write_data;
  output [{top}:0] read_data;
`ifdef SYNTHESIS
  wire [{top}:0] found;
{glue}
{blocks}
`else
  reg [{top}:0] words [{last}:0];
  reg [{top}:0] word = 0, later_word = 0;
  integer i;
  initial begin
    for (i = 0; i <= {last}; i = i + 1) words[i] = 0;
{contents}  end
  always @(posedge clk) begin
    if (write) words[write_address] <= write_data;
    if (read) word <= words[read_address];
    if (read) later_word <= word;
  end
  assign read_data = later_word;
`endif
endmodule
"""
_DIRECT = """\
  wire store = write;
  wire [{address_top}:0] place = write_address;
  wire [{top}:0] stored = write_data;
  assign read_data = found;"""
_FORWARDED = """\
  // A block cannot read the word that it is writing. So each write is a clock late, and is passed round the block.
  reg store = 0, met = 0, later_met = 0;
  reg [{address_top}:0] place = 0;
  reg [{top}:0] stored = 0, passed = 0, later_passed = 0;
  always @(posedge clk) begin
    {{store, place, stored}} <= {{write, write_address, write_data}};
    {{met, passed}} <= {{store && place == read_address, stored}};
    {{later_met, later_passed}} <= {{met, passed}};
  end
  assign read_data = later_met ? later_passed : found;"""


def use_ram_blocks(netlist: _nir.Netlist, stem: str) -> str:
    """Changes `netlist` in place. Returns the Verilog of the modules that it now needs, named after `stem`.

    A RAM is left to synthesis unless it is read into a register and nowhere else, with one enable for both.
    """
    cells, ports, registers = netlist.cells, defaultdict(list), {}
    readers = Counter(
        each for cell in cells for each in {net.cell for net in cell.input_nets() if net.is_cell}
    )
    for index, cell in enumerate(cells):
        if isinstance(cell, _nir.SyncWritePort | _nir.SyncReadPort | _nir.AsyncReadPort):
            ports[cell.memory].append(index)
        elif isinstance(cell, _nir.FlipFlop) and (cell.clk_edge, cell.arst, cell.init) == ("pos", 0, 0):
            registers[cell.module_idx, cell.clk, *_loading(cells, index)] = index

    names: dict[str, str] = {}
    for index, own in ports.items():
        ram = cells[index]
        writes = [cells[each] for each in own if isinstance(cells[each], _nir.SyncWritePort)]
        reads = [each for each in own if isinstance(cells[each], _nir.SyncReadPort)]
        if not (len(reads) == 1 and len(own) == 1 + len(writes) and _suits(ram, cells[reads[0]], writes)):
            continue
        read, word = cells[reads[0]], tuple(_nir.Net.from_cell(reads[0], bit) for bit in range(ram.width))
        register = registers.get((ram.module_idx, read.clk, tuple(_nir.Value(read.en)), word))
        if register is None or readers[reads[0]] > 1:
            continue
        choosers = {cells[register].data[0].cell} - {reads[0]}
        if any(readers[each] > 1 for each in choosers):
            continue
        text = _module(ram, len(read.addr), is_written=bool(writes))
        name = names.setdefault(text, f"{stem}_{len(names)}")
        cells[register] = _instance(name, ram, read, writes)
        _remove(netlist, netlist.modules[ram.module_idx], {index, *own, *choosers})
    return "".join(text.replace("\\NAME", f"\\{name}", 1) for text, name in names.items())


def has_ram_blocks(verilog: str) -> bool:
    return "DP16KD #(" in verilog


def _loading(cells: Sequence[_nir.Cell], register: int) -> tuple[tuple[_nir.Net, ...], tuple[_nir.Net, ...]]:
    """The register's enable, and what it takes then. Only `Mux(enable, taken, register)` counts as an enable."""

    def outputs(index: int) -> tuple[_nir.Net, ...]:
        return tuple(_nir.Net.from_cell(index, bit) for bit in range(len(data)))

    data = tuple(cells[register].data)
    chooser = cells[data[0].cell] if data and data[0].is_cell else None
    if isinstance(chooser, _nir.Operator) and chooser.operator == "m" and data == outputs(data[0].cell):
        enable, taken, kept = map(tuple, chooser.inputs)
        if kept == outputs(register):
            return enable, taken
    return tuple(_nir.Value.ones(1)), data


def _suits(ram: _nir.Memory, read: _nir.SyncReadPort, writes: Sequence[_nir.SyncWritePort]) -> bool:
    is_large_rom = not writes and ram.width * ram.depth >= _LEAST_ROM_BITS
    if not ((ram.attributes.get("ram_style") == "block" or is_large_rom) and ram.width and read.addr):
        return False
    # Synthesis can also stack blocks behind a multiplexer, which may take fewer.
    fewest = min(ceil_div(ram.width, width) * ceil_div(ram.depth, depth) for width, depth in _SHAPES.items())
    return (
        ram.depth <= max(_SHAPES.values())
        and ceil_div(ram.width, _block_width(ram)) == fewest
        and (read.en == 1 or "no_rw_check" in ram.attributes)  # a write that is passed round cannot wait
        and not read.transparent_for
        and len(writes) <= 1
        and all(len(set(each.en)) == 1 for each in writes)
        and all(
            (each.module_idx, each.clk, each.clk_edge) == (ram.module_idx, read.clk, "pos")
            for each in (read, *writes)
        )
    )


def _block_width(ram: _nir.Memory) -> int:
    """The narrowest that takes no more blocks than the widest that is deep enough."""
    widths = [width for width, depth in _SHAPES.items() if depth >= ram.depth]
    return min(widths, key=lambda width: (ceil_div(ram.width, width), width))


def _instance(
    name: str, ram: _nir.Memory, read: _nir.SyncReadPort, writes: Sequence[_nir.SyncWritePort]
) -> _nir.Instance:
    inputs = {
        "clk": [read.clk],
        "write": writes[0].en[:1] if writes else _nir.Value.zeros(1),
        "write_address": writes[0].addr if writes else _nir.Value.zeros(len(read.addr)),
        "write_data": writes[0].data if writes else _nir.Value.zeros(ram.width),
        "read": [read.en],
        "read_address": read.addr,
    }
    return _nir.Instance(
        ram.module_idx,
        type=name,
        name=ram.name,
        parameters={},
        attributes={},
        ports_i=inputs,
        ports_o={"read_data": (0, ram.width)},
        ports_io={},
        src_loc=ram.src_loc,
    )


def _remove(netlist: _nir.Netlist, module: _nir.Module, cells: set[int]) -> None:
    """Takes `cells` out of their module, with the names of their outputs."""
    module.cells = [each for each in module.cells if each not in cells]
    module.signal_names = _ast.SignalDict(
        (signal, name)
        for signal, name in module.signal_names.items()
        if not any(net.is_cell and net.cell in cells for net in netlist.signals[signal])
    )


def _module(ram: _nir.Memory, address_bits: int, *, is_written: bool) -> str:
    sizes = {"top": ram.width - 1, "address_top": address_bits - 1, "last": ram.depth - 1}
    glue = _FORWARDED if is_written and "no_rw_check" not in ram.attributes else _DIRECT
    words, width = [word & (1 << ram.width) - 1 for word in ram.init], _block_width(ram)
    blocks = (
        _block(words, range(low, min(low + width, ram.width)), width, address_bits)
        for low in range(0, ram.width, width)
    )
    contents = "".join(f"    words[{n}] = {ram.width}'h{word:x};\n" for n, word in enumerate(words) if word)
    return _MODULE.format(
        name="NAME", glue=glue.format(**sizes), blocks="\n".join(blocks), contents=contents, **sizes
    )


def _block(words: Sequence[int], bits: range, width: int, address_bits: int) -> str:
    """Holds `bits` of every word. Port A writes and port B reads, but a word of 36 bits takes the data pins of both."""
    is_double, spare = width > _DATA_PINS, _ADDRESS_PINS - (_SHAPES[width] - 1).bit_length()
    settings = [f'.DATA_WIDTH_{port}({width}), .REGMODE_{port}("OUTREG")' for port in "AB"]
    settings += ['.GSR("AUTO")', *_initial_values([word >> bits.start for word in words], width)]
    pins = {"WEA": "1'b1" if is_double else "store", "WEB": "1'b0", "CEA": "1'b1", "CEB": "read"}
    for port, address in (("A", "place"), ("B", "read_address")):
        pins |= {f"CLK{port}": "clk", f"OCE{port}": "read", f"RST{port}": "1'b0"}
        pins |= {f"CS{port}{n}": "1'b0" for n in range(3)}
        pins |= {f"AD{port}{n}": "1'b0" for n in range(_ADDRESS_PINS)}
        pins |= {f"AD{port}{spare + n}": f"{address}[{n}]" for n in range(address_bits)}
        pins |= {f"DI{port}{n}": "1'b0" for n in range(_DATA_PINS)}
    if width >= _DATA_PINS:  # the lowest address pins enable each 9 bits
        pins |= {f"ADA{n}": "store" if is_double else "1'b1" for n in range(width // 9)}
    for n, bit in enumerate(bits):
        pin = f"{'AB'[n // _DATA_PINS]}{n % _DATA_PINS}"
        pins |= {f"DI{pin}": f"stored[{bit}]", f"DO{pin if is_double else f'B{n}'}": f"found[{bit}]"}
    connections = ", ".join(f".{pin}({net})" for pin, net in pins.items())
    text = f"DP16KD #({', '.join(settings)}) block_{bits.start} ({connections});"
    return textwrap.fill(text, 110, initial_indent="  ", subsequent_indent="    ", break_long_words=False)


def _initial_values(words: Sequence[int], width: int) -> Iterator[str]:
    """A row is sixteen times 18 bits, each in five hex digits. Words narrower than 9 bits skip every ninth."""
    rows: dict[int, int] = defaultdict(int)
    for number, word in enumerate(words):
        for low in range(0, width if word else 0, _DATA_PINS):
            bit = number * width + low
            pair, offset = divmod(bit if width >= 9 else bit + bit // 8, _DATA_PINS)
            rows[pair // 16] |= (word >> low & (1 << min(width, _DATA_PINS)) - 1) << 20 * (pair % 16) + offset
    return (f".INITVAL_{row:02X}(320'h{value:x})" for row, value in rows.items() if value)
