"""One core through one episode after another. An episode is a burst of video with the host at work."""

from dataclasses import replace

import numpy as np

from tb.soak.columns import ColumnHost
from tb.soak.link import PATIENCE, Link
from tb.soak.scoreboard import Scoreboard
from tb.soak.settings import SettingsHost, spare_memory
from tb.soak.stream import random_stream, whole_frames
from tb.soak.timeline import Timeline
from tb.soak.wear import WearHost
from unmura.sim.harness import DOMAINS, Conditions, Harness

#: Kinds of episode, and how likely each is in a long run.
KINDS = {
    "plain": 8,  # stalls, slow memory, malformed frames and register traffic, as in all the others
    "calibrate": 1,  # a column self-calibration
    "sense": 2,  # an ageing job, with blanking for it to use
    "reset": 1,  # cut short by a reset, perhaps in a calibration or a job
    "live": 2,  # never_stall with late memory; ageing applies its gains and does not count
    "live_counting": 1,  # the same; ageing counts and is bypassed
    "live_paced": 1,  # never_stall with enough blanking and a prompt memory: nothing may be lost
    "failing": 1,  # memory answers with errors; ageing applies its gains and does not count
    "failing_counting": 1,  # the same; ageing counts and is bypassed
}
CALM = Conditions(hang_clocks=PATIENCE)


class Session:
    """Raises AssertionError or SimulationError at the first thing that is wrong."""

    def __init__(self, config, seed, *, beats=100_000, design=None, pins=(), coverage=False, adc_works=0.9):
        """`beats` is the most that one episode sends. `design` stands in for the core's own Verilog, and
        `pins` gives the values of any inputs that it has added. The ADC works in a share `adc_works` of the jobs.
        """
        self._config, self.beats, self._rng = config, beats, np.random.default_rng(seed)
        self.harness = harness = Harness(
            config,
            design=design,
            seed=int(self._rng.integers(1 << 62)),
            spare_memory=spare_memory(config),
            coverage=coverage,
        )
        for name, value in dict(pins).items():
            harness.pins[name] = value
        harness.set_conditions(CALM)
        harness.reset()
        harness.memory[:] = self._rng.integers(0, 256, harness.memory.size)
        self._link = link = Link(harness, self._rng)
        self.corners = link.corners
        self._settings = SettingsHost(link)
        self._columns = ColumnHost(link, self._settings) if config.column else None
        self._wear = WearHost(link, self._settings, adc_works) if config.ageing else None
        self._blocks = [block for block in (self._columns, self._wear) if block]
        self._frames = 0
        self._program()

    def run(self, clocks):
        chances = np.array(list(KINDS.values())) / sum(KINDS.values())
        while self.harness.cycle < clocks:
            self.episode(str(self._rng.choice(list(KINDS), p=chances)))

    def tour(self):
        """One episode of each kind."""
        for kind in KINDS:
            self.episode(kind)

    def episode(self, kind):
        stalls = self.harness.counts.stalls_in_frame
        try:
            self._episode(kind)
        except Exception as error:
            error.add_note(f"in a {kind} episode, at clock {self.harness.cycle}")
            raise
        self.corners[f"episode: {kind}"] += 1
        self.corners["input stalled in mid-frame"] += self.harness.counts.stalls_in_frame - stalls

    def _program(self):
        self._link.begin()
        self._settings.program()
        for block in self._blocks:
            block.program()
        self._settings.finish()
        self._link.expected["core"].add("applied")
        self._check_events()

    def _begin(self, kind):
        chance = self._rng.random() < 0.4 and kind == "reset"
        self._link.begin()
        self._settings.begin(
            live="live" in kind, bypassed=["ageing"] * ("counting" in kind and bool(self._wear))
        )
        # Which frames a calibration hides from ageing depends on a race, so its episode counts none.
        self._calibrates = bool(self._columns) and (
            kind == "calibrate" or (chance and self._rng.random() < 0.5)
        )
        if self._columns:
            self._columns.begin(calibrates=self._calibrates)
        if self._wear:
            self._wear.begin()
            self._wear.prepare(
                frozen=kind in ("live", "failing") or self._calibrates,
                senses=kind == "sense" or (chance and not self._calibrates),
                slowest=kind == "live_paced",
            )
        self._settings.prepare()

    def _episode(self, kind):
        harness, rng, link = self.harness, self._rng, self._link
        self._begin(kind)
        stream, paced = self._stream(kind), kind == "live_paced"
        cuts = np.sort(rng.integers(len(stream), size=rng.integers(1, 6)))
        parts = np.split(stream, cuts)
        for number, part in enumerate(parts):
            harness.set_conditions(self._conditions(kind))
            harness.run(2000 * paced)
            harness.send(part)
            self._traffic(len(part))
            if kind == "reset" and number == len(parts) - 2:
                return self._reset(stream, int(cuts[-1]))
            harness.finish_sending()
            harness.run_until(lambda: link.beats_out == link.beats_in, 100_000, 16)
            if self._wear and "live" not in kind and "failing" not in kind and not self._calibrates:
                self._wear.act_while_paused()

        harness.set_conditions(CALM)
        if "failing" in kind or ("live" in kind and not paced):
            # A frame that is given up empties what was fetched ahead, with its errors.
            clean = whole_frames(self._config.video, rng, 2)
            tail = np.concatenate([clean[0, :1], clean[1]])
            harness.run(2000)
            harness.send(tail)
            stream = np.concatenate([stream, tail])
        received = harness.drain()
        self._settings.finish()
        for block in self._blocks:
            block.finish()
        self._judge(kind, stream, received)
        if rng.random() < 0.05:
            self._program()
        return None

    def _stream(self, kind):
        rng, video = self._rng, self._config.video
        blanking = {
            "line_blanking": int(rng.choice([0, 0, 0, 1, 7])),
            "frame_blanking": int(rng.choice([0, 0, 3, 60])),
        }
        if kind == "sense":
            blanking["frame_blanking"] = int(rng.integers(10, 30)) * (video.beats_per_line + 20)
        malformed = rng.choice([0.02, 0.1, 0.5])
        if kind == "live_paced":
            per_line = 12 * video.width * len(video.colours)
            blanking, malformed = {"line_blanking": per_line // 4, "frame_blanking": 1500 + 8 * per_line}, 0
        clocks = video.beats_per_frame + video.height * blanking["line_blanking"] + blanking["frame_blanking"]
        count = 4 + int(rng.uniform(0.3, 1) * self.beats) // clocks
        return random_stream(video, rng, count, malformed, **blanking)

    def _conditions(self, kind):
        rng, config = self._rng, self._config

        def sometimes(chance, highest):
            return highest * rng.random() ** 2 * (rng.random() < chance)

        video = replace(CALM, source_idle=sometimes(0.4, 0.7), sink_stall=sometimes(0.5, 0.8))
        video = replace(video, register_stall=sometimes(0.5, 0.9))
        if kind == "live_paced":
            return video
        period = int(rng.integers(200, 5000))
        conditions = replace(
            video,
            memory_stall=sometimes(0.5, 0.7),
            memory_latency=1 + int(sometimes(0.8, 300)),
            pause_clocks=int(sometimes(0.8 if "live" in kind else 0.3, 0.8 * period)),
            pause_period=period,
            memory_reorder=sometimes(0.7, 1),
            row_clocks=int(sometimes(0.5, 20)),
            turn_clocks=int(sometimes(0.5, 20)),
            refresh_clocks=int(sometimes(0.5, 60)),
            memory_rate=2 ** rng.uniform(-1.5, 1.5),
            register_rate=2 ** rng.uniform(-1.5, 1.5),
        )
        if "failing" in kind:
            first = config.memory.base_address + int(rng.integers(config.memory_bytes + 1))
            marked = range(first, first + int(rng.integers(200)))
            return replace(conditions, memory_error=sometimes(0.8, 0.1), error_addresses=marked)
        return conditions

    def _traffic(self, beats):
        """The host's accesses, in bursts and at leisure, until most of `beats` have gone in."""
        rng, harness, goal = self._rng, self.harness, self._link.beats_in + 0.9 * beats
        hosts = [self._settings] * 3 + self._blocks
        for _ in range(rng.integers(3, 14)):
            harness.run(int(rng.integers(8) if rng.random() < 0.5 else rng.integers(beats // 6 + 1)))
            hosts[rng.integers(len(hosts))].act()
            if self._link.beats_in >= goal:
                break

    def _scoreboard(self, **faults):
        columns = self._columns.timeline if self._columns else Timeline(None)
        return Scoreboard(self._link, self._settings.timeline, columns, self._wear, **faults)

    def _judge(self, kind, sent, received):
        link, late, failing = self._link, kind in ("live", "live_counting"), "failing" in kind
        # After a table switch, even a prompt memory may be late for a source that does not wait.
        board = self._scoreboard(late=late or kind == "live_paced", failing=failing)
        board.check(sent, received)
        self._frames += board.whole_frames
        assert self.harness.read("frame_count")["value"] == self._frames % 65536, "frame_count is wrong"
        assert not self.harness.read("status")["in_frame"], "status.in_frame is high between frames"
        link.expected["core"] |= board.errors | ({"frame_done"} if board.whole_frames else set())
        link.allowed["core"] |= {"applied"}
        events = {"demura": ("core", "memory_late"), "ageing": ("ageing", "underrun")}
        for block, (bank, event) in events.items():
            event = "memory_error" if failing else event
            if late or failing or (kind == "live_paced" and block == "demura"):
                link.allowed[bank].add(event)
            if block in board.went_without:
                link.expected[bank].add(event)
                link.corners[f"{block}: pixels go without, for {event}"] += 1
        if kind == "live_counting":
            link.allowed["ageing"].add("sample_missed")
        raised = self._check_events()
        if self._wear:
            self._wear.compare(raised["ageing"])

    def _reset(self, stream, queued):
        harness, link, rng = self.harness, self._link, self._rng
        taken, received = link.beats_in, harness.collect()
        link.corners["reset with beats in the pipeline"] += taken > len(received)
        harness.set_conditions(replace(CALM, source_idle=1))
        alone = "m_axi" in self._config.separate_buses and rng.random() < 0.7
        link.corners["reset of the core alone"] += alone
        harness.reset(int(rng.integers(1, 4)), ["core"] if alone else DOMAINS)
        for block in self._blocks:
            block.cut_by_reset()
        self._scoreboard().check(stream[: len(received)], received)

        # The source knows nothing of the reset, and goes on from where it was.
        link.begin()
        self._settings.after_reset()
        if self._columns:
            self._columns.begin(calibrates=False)
        if self._wear:
            self._wear.begin()
        harness.set_conditions(self._conditions("plain"))
        harness.send(stream[queued:])
        board = self._scoreboard()
        board.check(stream[taken:], harness.drain())
        self._frames = board.whole_frames
        link.expected["core"] |= (
            board.errors | {"applied"} | ({"frame_done"} if board.whole_frames else set())
        )
        self._check_events()
        harness.set_conditions(CALM)
        self._program()

    def _check_events(self):
        """Every bank's sticky events, and `irq` under random enables. Clears them, and returns them by bank."""
        harness, link, raised, irq = self.harness, self._link, {}, False
        link.allowed["curves"].add("clipped")
        for bank in (each.name for each in harness.registers.banks if each.name not in ("demura", "dither")):
            events = harness.read(f"{bank}_events")
            raised[bank] = found = {name for name, is_set in events.items() if is_set}
            expected, allowed = link.expected[bank], link.allowed[bank]
            assert expected <= found <= expected | allowed, f"{bank}_events are {found}, not {expected}"
            enables = {name: int(self._rng.random() < 0.1) for name in events}
            harness.write(f"{bank}_irq_enable", **enables)
            irq |= any(enables[name] for name in found)
            link.corners.update(f"event: {bank}.{name}" for name in found)
        harness.run(8)
        assert harness.pins["irq"] == irq, f"irq is not {int(irq)}"
        link.corners["irq raised"] += irq
        for bank, found in raised.items():
            harness.write(f"{bank}_events", **dict.fromkeys(found, 1))
        return raised
