"""The AXI4 manager port, and what feeds it."""

from types import SimpleNamespace
from unittest.mock import patch

from amaranth import Cat, Mux, Signal

from unmura.hdl.bus import burst_writer
from unmura.hdl.bus import memory_master as master_module
from unmura.hdl.bus.burst_planner import BurstPlanner
from unmura.hdl.bus.memory_master import MemoryMaster
from unmura.hdl.bus.read_arbiter import ReadArbiter
from unmura.hdl.core import Core
from unmura.spec.ageing.config import AgeingLayout

from ..axi_rules import PAGE_BYTES, channel_rules, fires, manager_rules, write_length_rules
from ..breaks import Break
from ..configs import EXTERNAL
from ..inside import RAMS
from ..proof import proof
from ..rules import handshake, passes, tally, within

_CROSSING = "no burst crosses 4 kB"
_STALE = "a reader gets all its data, and none from before a reset"
_PUSHED = "only words that were pushed are written"
_LAST = "wlast ends each burst"


@proof(
    Break(
        "a stalled request is replaced",
        "bus.memory_master",
        "with m.If(~axi.arvalid):",
        "with m.If(~axi.arvalid | first.valid):",
        "AR holds while stalled",
    ),
    Break(
        "data goes to both readers",
        "bus.memory_master",
        "axi.rvalid & (axi.rid == number)",
        "axi.rvalid",
        "each reader gets its own data",
    ),
    quick=True,
)
def memory_master(b):
    master = MemoryMaster(32, 2)
    inside = b.add("master", master)
    b.m.d.comb += master.lost.eq(0)
    axi, granted = master.axi, Cat(passes(reader.burst) for reader in master.reads)
    channel_rules(b, b.check, axi, "ar")
    name = "each request goes out once, unchanged"
    b.check(name, axi.arvalid == b.past(granted.any() | axi.arvalid & ~axi.arready))
    b.check(name, ~axi.arvalid & ~granted.all(), when=granted.any())
    for number, reader in enumerate(master.reads):
        sent = (Cat(axi.araddr, axi.arlen) == b.past(reader.burst.payload)) & (axi.arid == number)
        b.check(name, sent, when=b.past(granted[number]))
        name_data, beat = "each reader gets its own data", reader.beat
        b.check(name_data, b.past(fires(axi, "r") & (axi.rid == number)), when=beat.valid)
        b.check(name_data, beat.payload.as_value() == b.past(Cat(axi.rdata, axi.rresp[1])), when=beat.valid)
        other_waits = master.reads[1 - number].burst.valid & ~inside[f"reader_{1 - number}_full"]
        passed_over = other_waits & ~granted[1 - number]
        within(b, "readers take turns", master_module.TURN_BURSTS, passed_over, counts=granted[number])
    b.cover("a reader follows the other", granted[0] & b.flag("second_served", set=granted[1]))


@proof(
    Break(
        "a reset forgets what is in flight",
        "bus.memory_master",
        "recovering.eq(recovering & self.owing)",
        "recovering.eq(0)",
        _STALE,
    ),
    Break("a request at the reset's own edge is missed", "bus.memory_master", " | ~awake", "", _STALE),
)
def reset_under_reads(b):
    """The bench's reset is the core's alone: its memory goes on."""
    master = MemoryMaster(32, 1)
    with patch.multiple(master_module, MOST_BEATS=4, SILENCE_CLOCKS=8):
        b.add("master", master)
    axi, (reader,) = master.axi, master.reads
    owed, stale, silent = (Signal(3, name=name, reset_less=True) for name in ("owed", "stale", "silent"))
    following = owed + 2 * fires(axi, "ar") - axi.rvalid
    b.m.d.sync += [
        owed.eq(following),
        stale.eq(Mux(b.reset, following, stale - (axi.rvalid & (stale != 0)))),
        silent.eq(Mux(axi.rvalid | (owed == 0), 0, silent + 1)),
    ]
    b.m.d.comb += [
        axi.rvalid.eq(b.free("answers") & (owed != 0)),
        reader.burst.payload.length.eq(1),
        Cat(axi.rid, axi.bvalid, master.lost, master.write.burst.valid, master.write.beat.valid).eq(0),
    ]
    b.assume("memory is never silent for long", silent < 5)
    b.assume("at most two bursts are accepted", ~axi.arready, when=owed > 2)
    b.check(_STALE, reader.beat.valid == b.past(axi.rvalid & (stale == 0)))
    b.check("it is idle only when nothing is owed", b.past(owed, 2) == 0, when=master.idle)
    b.check("no answer counts as a stray", ~master.stray)
    within(b, "it goes on once memory has answered", 5, master.write.hold & ~master.drain & (stale == 0))
    b.cover("a read is answered after stale data", reader.beat.valid & b.flag("dropped", set=stale != 0))


def _write_rules(b, *, lanes, direct):
    writer = burst_writer.BurstWriter(32, 2, [burst_writer.Region(4, 4 // lanes, 2, lanes)], direct=direct)
    with patch.object(burst_writer, "MOST_WRITES", 2):
        b.add("writer", writer, cut=(RAMS,))
    (region,), write = writer.regions, writer.write
    run, burst, beat = region.run, write.burst, write.beat
    first, last = b.constant("first", 2), b.constant("last", 2)
    lane = Signal(range(lanes))
    b.m.d.sync += lane.eq(lane + region.push)
    ends_word = region.push & lane.all()
    to_push = tally(b, "to_push", 4, up=Mux(run.open, last - first + 1, 0), down=ends_word)
    queued = tally(b, "queued", 7, up=ends_word, down=passes(beat))
    addresses = tally(b, "addresses", 2, up=passes(burst), down=write.error.valid)
    ends = tally(b, "ends", 2, up=passes(beat) & beat.payload.last, down=write.error.valid)
    pushed = Signal.like(region.sent)
    b.m.d.sync += pushed.eq(pushed + ends_word)
    opened = b.past(run.open, 1) | b.past(run.open, 2)
    b.m.d.comb += [
        Cat(run.first, run.last, run.page).eq(Cat(first, last)),
        run.open.eq(b.free("opens") & (first <= last) & ~writer.busy & ~opened),
        region.push.eq(b.free("pushes") & (to_push != 0) & ((pushed - region.sent)[: len(pushed)] < 2)),
        write.error.valid.eq(b.free("answers") & (addresses != 0) & (ends != 0)),
    ]
    b.hint(write.hold, 0)
    handshake(b, b.check, "AW", burst.valid, burst.ready, burst.payload)
    handshake(b, b.check, "W", beat.valid, beat.ready, beat.payload.last)
    channels = {"aw": burst, "w": beat}
    port = {name + each: getattr(channels[name], each) for name in channels for each in ("valid", "ready")}
    write_length_rules(
        b, b.check, SimpleNamespace(**port, awlen=burst.payload.length[:2], wlast=beat.payload.last)
    )
    b.check(_PUSHED, queued != 0, when=beat.valid)
    b.check(
        "it is busy until every word is answered",
        writer.busy,
        when=~opened & Cat(to_push, queued, addresses).any(),
    )
    within(b, "neither AW nor W waits for the other", 3, (ends < addresses + burst.valid) & ~beat.valid)
    within(
        b,
        "neither AW nor W waits for the other",
        1,
        (addresses < ends + beat.valid) & ~burst.valid & beat.ready,
    )
    b.cover("two bursts are unanswered", addresses == 2)


@proof(
    Break(
        "a burst begins before its words are here",
        "bus.burst_writer",
        "unclaimed > bursts",
        "unclaimed >= bursts",
        _PUSHED,
    ),
    Break(
        "the address does not wait its turn", "bus.burst_writer", "addressed & ~writing", "addressed", _LAST
    ),
    deep=True,
)
def write_bursts(b):
    _write_rules(b, lanes=1, direct=False)


@proof(
    Break("a word counts at its first lane", "bus.burst_writer", "stores[-1]", "stores[0]", _PUSHED),
    Break(
        "a stalled word is replaced",
        "bus.burst_writer",
        "with m.If(outlet.ready):",
        "with m.If(outlet.ready | outlet.valid):",
        "W holds while stalled",
    ),
    deep=True,
)
def write_lanes(b):
    _write_rules(b, lanes=2, direct=True)


@proof(
    Break(
        "bursts start a word early",
        "bus.burst_planner",
        "Cat(offset[:PAGE_BITS],",
        "Cat((offset - 4)[:PAGE_BITS],",
        _CROSSING,
    ),
    Break(
        "a write does not wait for ready",
        "bus.burst_writer",
        "announce | write.burst.valid & ~write.burst.ready",
        "announce",
        "AW holds while stalled",
    ),
    Break(
        "wlast is never set",
        "bus.burst_writer",
        "strict=True)), ends)",
        "strict=True)), 0)",
        _LAST,
    ),
    deep=True,
)
def core_memory_port(b):
    core = Core(EXTERNAL)
    inside = b.add("core", core, cut=(RAMS, "registers", "path.ageing.engine", "path.ageing.counter"))
    axi, counts = core.m_axi, inside.part("path.ageing.counter").cells
    row, sweep = b.constant("row", 5), b.constant("sweep")
    b.m.d.comb += [
        counts.word.eq(Mux(sweep, 0, row * AgeingLayout.of(EXTERNAL).words_per_row)),
        counts.sweep.eq(sweep),
    ]
    b.assume("a row is opened when the last has ended", ~counts.busy, when=counts.open)
    b.hint(counts.open, ~counts.busy)
    manager_rules(b, b.check, axi)
    write_length_rules(b, b.check, axi)
    b.check("responses are always accepted", axi.rready & axi.bready)
    for identity in (0, 1):
        b.cover(f"a read under ID {identity}", fires(axi, "ar") & (axi.arid == identity))
    b.cover("data goes ahead of its address", axi.awvalid & ~axi.wvalid)
    b.cover("an address goes ahead of its data", axi.wvalid & ~axi.awvalid)


@proof(
    Break(
        "the ring's room is overrated",
        "bus.burst_planner",
        "most = self._capacity - beats",
        "most = self._capacity",
        "the ring never overflows",
    ),
    Break(
        "a flush does not wait for reads in flight",
        "bus.burst_planner",
        "phase[0] & drained &",
        "phase[0] &",
        "no read outlives a flush",
    ),
)
def burst_planner(b):
    burst_beats, total_beats, capacity, word_bytes = 2, 3, 4, 2048  # huge words reach a page's end soon
    planner = BurstPlanner(8 * word_bytes, burst_beats, total_beats, capacity)
    b.add("planner", planner)
    burst, beat, page = planner.port.burst, planner.port.beat, 3
    beats = burst.payload.length[:2] + 1
    handshake(b, b.check, "a request", burst.valid, burst.ready, burst.payload)
    owed = tally(b, "owed", 2 * capacity, up=Mux(passes(burst), beats, 0), down=beat.valid)
    b.assume("no read data without a request", owed != 0, when=beat.valid)

    # The ring's reader frees words that have arrived, one at a time, and the next request is for `word`.
    released, word = Signal.like(planner.released), Signal(range(total_beats + burst_beats))
    stored = Signal(range(capacity + 2))
    release = b.free("release") & (stored != 0)
    b.m.d.comb += [
        planner.released.eq(released),
        planner.resume.eq(0),
        planner.page.eq(page),
        beat.payload.eq(0),
    ]
    b.m.d.sync += [released.eq(released + release), stored.eq(stored + planner.keep - release)]
    with b.m.If(passes(burst)):
        b.m.d.sync += word.eq(Mux(word + beats == total_beats, 0, word + beats))
    with b.m.If(planner.flush | planner.flushing):
        b.m.d.sync += [released.eq(0), stored.eq(0), word.eq(0)]

    asking, address = burst.valid & ~planner.flushing, burst.payload.address
    b.check("the table is read in order", address == page * PAGE_BYTES + word * word_bytes, when=asking)
    b.check("the table is read in order", word + burst.payload.length < total_beats, when=asking)
    b.check(_CROSSING, (address & PAGE_BYTES - 1) + beats * word_bytes <= PAGE_BYTES, when=burst.valid)
    b.check("the ring never overflows", stored <= capacity)
    flushed = b.past(planner.flushing) & ~planner.flushing
    b.check("no read outlives a flush", (owed == 0) & ~burst.valid, when=flushed)
    b.cover("the ring fills", stored == capacity)
    b.cover("the second page is read", asking & (address >= (page + 1) * PAGE_BYTES))
    b.cover("a flush drops data", flushed & b.flag("dropped", set=beat.valid & ~planner.keep))


@proof(
    Break(
        "a burst ends late",
        "bus.read_arbiter",
        "last.eq(left == 1)",
        "last.eq(left == 2)",
        "each client gets its own data, in order",
    ),
)
def read_arbiter(b):
    arbiter, most = ReadArbiter(32, (1, 1)), 4
    b.add("arbiter", arbiter)
    burst, beat = arbiter.port.burst, arbiter.port.beat
    # The address says whose burst it is.
    for number, client in enumerate(arbiter.clients):
        b.m.d.comb += [client.burst.payload.address.eq(number), client.burst.payload.length.eq(number)]
        handshake(b, b.assume, f"client {number}", client.burst.valid, client.burst.ready, 0)
    handshake(b, b.check, "a request", burst.valid, burst.ready, burst.payload)
    accepted = Cat(passes(client.burst) for client in arbiter.clients)
    b.check("each request goes out once", burst.valid == b.past(accepted.any() | burst.valid & ~burst.ready))

    # A memory that answers in order: a bit for each beat that it owes, saying whose, under a leading 1.
    owners, owner = Signal(most + 2, init=1), burst.payload.address[0]
    b.assume("no read data without a request", owners != 1, when=beat.valid)
    left = Mux(beat.valid, owners >> 1, owners)
    b.m.d.sync += owners.eq(left)
    for count in range(most):
        with b.m.If(passes(burst) & (left[count:] == 1)):
            b.m.d.sync += owners.eq(Cat(left[:count], Mux(owner, 0b111, 0b10)))
    b.check("no more is in flight than allowed", owners[most:] == 0)
    for number, client in enumerate(arbiter.clients):
        b.check(
            "each client gets its own data, in order",
            client.beat.valid == b.past(beat.valid & (owners[0] == number)),
        )
    b.cover("every burst is in flight", owners[most - 1])
