"""What the parts of a soak run share."""

from collections import Counter, defaultdict

#: Clocks that any wait may take. The longest are for the ageing engine, and for clearing counters in slow memory.
PATIENCE = 2_000_000


class Link:
    """The harness, the random numbers, and one episode's beat numbers and expected events."""

    def __init__(self, harness, rng):
        self.harness, self.rng = harness, rng
        #: How often each situation of interest came about, over the whole run.
        self.corners = Counter()
        self.begin()

    def begin(self):
        counts = self.harness.counts
        self._in_before, self._out_before = counts.beats_in, counts.beats_out
        #: By bank: the events that must be set at the episode's end, and those that may be.
        self.expected, self.allowed = defaultdict(set), defaultdict(set)

    @property
    def beats_in(self):
        return self.harness.counts.beats_in - self._in_before

    @property
    def beats_out(self):
        return self.harness.counts.beats_out - self._out_before
