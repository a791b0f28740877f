"""The AXI4-Lite port."""

from amaranth import Cat, Mux

from unmura.hdl.bus.axi import OKAY, SLVERR
from unmura.hdl.bus.lite_bridge import LiteBridge
from unmura.hdl.core import Core

from ..axi_rules import fires, lite_rules
from ..breaks import Break
from ..configs import BARE
from ..proof import proof
from ..rules import within

_SERVED = "each request is served as it was made"


@proof(
    Break(
        "a write response is withdrawn",
        "bus.lite_bridge",
        "m.Elif(axi.bready)",
        "m.Else()",
        "B holds while stalled",
    ),
    Break(
        "a write does not wait for its data",
        "bus.lite_bridge",
        "has_address & has_data &",
        "has_address &",
        "no response without a request",
    ),
    Break("a waiting request is overwritten", "bus.lite_bridge", "m.If(ready)", "m.If(valid)", _SERVED),
    quick=True,
)
def lite_bridge(b):
    bridge = LiteBridge()
    b.add("bridge", bridge)
    axi, access = bridge.axi, bridge.access
    lite_rules(b, axi, manager=b.assume, subordinate=b.check)
    under_way = b.flag("under_way", set=access.start, clear=access.done)
    b.assume("only an access is answered", under_way, when=access.done)
    b.check("one access at a time", ~under_way, when=access.start)

    # The bridge holds one request of each channel, so the one that it serves is the last that it accepted.
    write_address = b.last(axi.awaddr[2:], when=fires(axi, "aw"))
    read_address = b.last(axi.araddr[2:], when=fires(axi, "ar"))
    data = b.last(Cat(axi.wdata, axi.wstrb), when=fires(axi, "w"))
    serving = access.start | under_way
    b.check(_SERVED, access.address[2:] == Mux(access.write, write_address, read_address), when=serving)
    b.check(_SERVED, Cat(access.data, access.strobe) == data, when=serving & access.write)

    name, response = "each answer is passed on", b.past(Mux(access.error, SLVERR, OKAY))
    b.check(name, axi.bvalid & (axi.bresp == response), when=b.past(access.done & access.write))
    answer = axi.rvalid & (axi.rresp == response) & (axi.rdata == b.past(access.read_data))
    b.check(name, answer, when=b.past(access.done & ~access.write))
    b.cover("both responses wait together", axi.bvalid & axi.rvalid)
    b.cover("a write is refused", fires(axi, "b") & (axi.bresp == SLVERR))


@proof(
    Break(
        "a write that an apply overtook is forgotten",
        "bus.register_file",
        "waiting & ~go | beaten",
        "waiting & ~go",
        "every request is answered in time",
    ),
    Break(
        "a table access is answered twice",
        "bus.register_file",
        "go & ~claiming & ~is_port",
        "go & ~claiming",
        "no response without a request",
    ),
)
def core_register_port(b):
    core = Core(BARE)
    b.add("core", core)
    axi = core.s_axil
    waiting = lite_rules(b, axi, manager=b.assume, subordinate=b.check)
    wanted = Cat((waiting["aw"] != 0) & (waiting["w"] != 0) & ~axi.bvalid, (waiting["ar"] != 0) & ~axi.rvalid)
    answered = Cat(axi.bvalid & ~b.past(axi.bvalid), axi.rvalid & ~b.past(axi.rvalid))
    within(b, "every request is answered in time", 30, wanted.any() & ~answered.any())
    for mine, theirs in ((0, 1), (1, 0)):
        within(b, "reads and writes take turns", 2, wanted[mine], counts=answered[theirs])
    b.cover("an unmapped address is refused", fires(axi, "r") & (axi.rresp == SLVERR))
    b.cover("a write succeeds", fires(axi, "b") & (axi.bresp == OKAY))
