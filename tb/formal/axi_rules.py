"""The rules of AXI4-Stream, AXI4-Lite and AXI4, for either side of a port.

`manager` and `subordinate` are each the bench's `check` or its `assume`.
"""

from amaranth import Cat, Mux, Signal

from .rules import handshake, tally

PAGE_BYTES = 4096
_INCR, _EXOKAY = 0b01, 0b01


def fires(port, channel):
    return getattr(port, f"{channel}valid") & getattr(port, f"{channel}ready")


def channel_rules(b, role, port, channel):
    """The handshake of one channel ("t", "aw", …), whose payload is all its other signals."""
    valid, ready = f"{channel}valid", f"{channel}ready"
    names = [name for name in port.signature.members if name.startswith(channel)]
    payload = Cat(getattr(port, name) for name in names if name not in (valid, ready))
    label = "video" if channel == "t" else channel.upper()
    handshake(b, role, label, getattr(port, valid), getattr(port, ready), payload)


def _five_channels(b, port, manager, subordinate):
    for channel in ("aw", "w", "ar"):
        channel_rules(b, manager, port, channel)
    for channel in ("b", "r"):
        channel_rules(b, subordinate, port, channel)


def lite_rules(b, port, *, manager, subordinate, most=2):
    """Returns how many requests await their response on "aw", "w" and "ar": never more than `most`."""
    _five_channels(b, port, manager, subordinate)
    waiting = {}
    for request, response in (("aw", "b"), ("w", "b"), ("ar", "r")):
        count = tally(b, f"open_{request}", most, up=fires(port, request), down=fires(port, response))
        valid, code = getattr(port, f"{response}valid"), getattr(port, f"{response}resp")
        subordinate("no response without a request", count != 0, when=valid)
        subordinate("no request is dropped", count <= most)
        subordinate("no exclusive response", code != _EXOKAY, when=valid)
        waiting[request] = count
    return waiting


def burst_rules(b, role, port, channel):
    """What an address channel may ask for: whole bus words, rising, inside one 4 kB page."""
    valid, address, length, size, burst = (
        getattr(port, channel + name) for name in ("valid", "addr", "len", "size", "burst")
    )
    word_bytes = len(port.rdata) // 8
    whole_words = (size == word_bytes.bit_length() - 1) & (address & word_bytes - 1 == 0)
    role("bursts are aligned INCR bursts", whole_words & (burst == _INCR), when=valid)
    end = (address & PAGE_BYTES - 1) + (length + 1) * word_bytes
    role("no burst crosses 4 kB", end <= PAGE_BYTES, when=valid)


def manager_rules(b, role, port):
    """All that an AXI4 manager must keep, whatever its subordinate does, but for the lengths of writes."""
    for channel in ("aw", "w", "ar"):
        channel_rules(b, role, port, channel)
    for channel in ("aw", "ar"):
        burst_rules(b, role, port, channel)


def write_length_rules(b, role, port):
    """The n-th burst on W has as many beats as the n-th on AW says. Neither may lead by more than a burst."""
    beats = Signal.like(port.awlen, name="beats_written")
    length, address_leads, data_leads = Signal.like(beats, name="length"), Signal(), Signal()
    address, data = fires(port, "aw"), fires(port, "w") & port.wlast
    with b.m.If(fires(port, "w")):
        b.m.d.sync += beats.eq(Mux(port.wlast, 0, beats + 1))
    with b.m.If(address != data):
        b.m.d.sync += [
            address_leads.eq(address & ~data_leads),
            data_leads.eq(data & ~address_leads),
        ]
    with b.m.If(address | data):
        b.m.d.sync += length.eq(Mux(address & ~data_leads, port.awlen, beats))
    name = "wlast ends each burst"
    role(name, port.wlast == (beats == length), when=port.wvalid & address_leads)
    role(name, port.awlen == length, when=port.awvalid & data_leads)
    together = port.awvalid & ~address_leads & ~data_leads
    role(name, beats <= port.awlen, when=together)
    role(name, port.wlast == (beats == port.awlen), when=together & port.wvalid)
    role(name, ~(address & address_leads & ~data) & ~(data & data_leads & ~address))
