"""The host's traffic to the ageing block, and the golden model that follows it."""

from dataclasses import dataclass, replace

import numpy as np

from tb.soak.link import PATIENCE
from tb.soak.timeline import Timeline
from unmura.golden.ageing.model import AgeingModel
from unmura.host.ageing.driver import AgeingDriver
from unmura.sim.ageing.sense_circuit import CircuitModel, SenseCircuit
from unmura.spec.ageing.calibration import AgeingCalibration
from unmura.spec.ageing.config import AgeingLayout
from unmura.spec.ageing.formats import COUNT, HEAT, STRESS, STRESS_SHIFT
from unmura.spec.ageing.words import word_tables
from unmura.spec.curves import Curves
from unmura.spec.packing import pack, unpack

_QUICK_CIRCUIT = CircuitModel(
    precharge_constant=0.5, discharge_constant=1, sample_constant=0.5, conversion_clocks=3
)


def random_ageing(config, rng):
    layout = AgeingLayout.of(config)
    last_stress = 2 ** rng.uniform(9, 30)
    points = []
    for _ in range(layout.colours):
        stress = np.sort(last_stress * rng.random(rng.integers(3, 20)) ** 3)
        worn = (stress / stress[-1]) ** rng.uniform(0.4, 1)
        points.append(np.c_[stress, worn * rng.uniform(0.2, 1), worn * rng.uniform(0.1, 0.7)])
    levels = 1 << layout.tap_bits
    alpha = (1 << 24) / levels * rng.random((layout.colours, levels)) ** 4 * 1.5
    return AgeingCalibration(
        curves=Curves.power_law(config.video, panel_gamma=rng.uniform(1, 2.4), peak=0.8),
        points=tuple(points),
        alpha=alpha if rng.random() < 0.7 else None,
        patch_levels=rng.integers(levels, size=(layout.colours, layout.ageing.patches)),
        sense_rounds=0,
        cap=rng.uniform(1.1, 3),
        step=2 ** rng.uniform(-8, 0),
    )


@dataclass(frozen=True)
class _Controls:
    run: int = 0
    freeze: int = 0
    interval: int = 1
    phi: int = 0


class WearHost:
    """Counting goes on in every episode, and is compared with the golden model's at the end of each.

    A frame's drive is seen only through the column correction. Where two legal drives give the same output, the
    cell's count is *doubtful*: its pixels are not judged, and the core's count is adopted at the episode's end.
    """

    def __init__(self, link, settings, adc_works):
        self._adc_works = adc_works
        self._link, self._harness, self._rng, self._settings = link, link.harness, link.rng, settings
        self._config = config = link.harness.config
        self._layout = layout = AgeingLayout.of(config)
        self._driver = AgeingDriver(self._harness, patience=PATIENCE)
        self._volts = np.zeros(layout.site_shape)
        self._circuit = SenseCircuit(
            lambda site: self._volts.flat[site],
            config.ageing.adc_bits,
            config.ageing.adc_volts,
            _QUICK_CIRCUIT,
        )
        self._controls, self._model = _Controls(), None
        self.begin()

    def program(self):
        """Between frames: a new calibration, and a history that is either cleared or well worn."""
        harness, rng, config = self._harness, self._rng, self._config
        self._driver.stop()
        harness.write("ageing_history", discard=1)
        harness.write("ageing_interval", rounds=0)
        harness.write("ageing_sense_charge", precharge=12, discharge=24)
        harness.write("ageing_sense_convert", sample=12, timeout=40)
        self._calibration = calibration = random_ageing(config, rng)
        program = calibration.program(config, calibration.curves)
        for name, words in program.tables.items():
            harness.write_table(name, words)
        self._model, self._spare = (AgeingModel(config, calibration, calibration.curves) for _ in range(2))
        self._first_volts = rng.normal(4, 0.05, self._layout.site_shape)
        if rng.random() < 0.3:
            self._link.expected["ageing"].add("history_cleared")
            self._link.corners["history cleared"] += 1
        else:
            self._model.restore(self._worn_history())
            self._driver.restore(self._model.history())
            self._link.corners["history restored"] += 1
        self._set(run=1, freeze=0, **self._random_pace())
        self._driver.wait_until_idle()

    def _worn_history(self):
        rng, history = self._rng, self._model.history()
        last_stress = int(self._calibration.points[0][-1, 0]) + 1
        counts = rng.integers(0, last_stress << STRESS_SHIFT, history.counts.shape)
        wild = rng.integers(0, COUNT.highest, counts.shape) >> rng.integers(0, COUNT.bits, counts.shape)
        # Just short of a carry between words, or of saturation.
        brink = (1 << rng.choice([24, 32, 40, COUNT.bits], counts.shape)) - rng.integers(
            1, 1 << 24, counts.shape
        )
        counts = np.choose(rng.choice(3, counts.shape, p=[0.5, 0.4, 0.1]), [counts, wild, brink])
        patches = rng.integers(0, last_stress << STRESS_SHIFT, history.patch_counts.shape)
        return replace(history, counts=counts, patch_counts=patches)

    def _random_pace(self):
        rng = self._rng
        interval = int(rng.choice([1, 2, 3, *rng.integers(2, self._layout.rows + 4, 4)]))
        return {"interval": interval, "phi": int(rng.integers(1 << 24) >> rng.integers(24))}

    def _set(self, **changes):
        self._controls = controls = replace(self._controls, **changes)
        if "interval" in changes:
            self._harness.write("ageing_interval", frames=controls.interval, rounds=0)
            self._harness.write("ageing_phi", value=controls.phi)
        self._harness.write("ageing_control", run=controls.run, freeze=controls.freeze)
        self._harness.run(8)
        self._timeline.add(controls, self._link.beats_in)
        self._timeline.require(self._link.beats_in)

    def begin(self):
        self._timeline, self._gains = Timeline(self._controls), Timeline(None)
        self._doubtful = np.zeros((self._layout.rows, self._layout.columns, self._layout.colours), bool)
        self.doubtful_pixels = np.zeros(self._config.video.shape, bool)
        self._job, self._switched = None, False
        self._before = self._model and self._model.history()

    def prepare(self, *, frozen=False, senses=False, slowest=False):
        """Between frames. With `slowest`, a frame samples one row at most."""
        self._set(run=1, freeze=int(frozen), **{"interval": self._layout.rows + 1} if slowest else {})
        self._driver.wait_until_idle()
        self._senses = senses
        if self._config.ageing.heat_grid:
            heat = self._rng.integers(HEAT.highest + 1, size=self._model.heat.shape) >> self._rng.integers(6)
            self._harness.write_table("ageing_heat", pack([(heat, HEAT.bits)]))
            self._model.heat = self._spare.heat = heat

    def act_while_paused(self):
        """No beat is on its way, so it is known which frame is the first to be affected."""
        if self._senses:
            if self._job in ("sense", "learn") and self._rng.random() < 0.3:
                self._set(freeze=1)
                self._set(freeze=0)
                self._link.corners["ageing frozen and thawed during a sensing"] += 1
            return
        choice = self._rng.integers(4)
        if choice == 0:
            self._set(run=int(self._rng.random() < 0.6))
            self._link.corners["ageing stopped"] += not self._controls.run
        elif choice == 1:
            self._set(run=1, freeze=int(self._rng.random() < 0.5))
            self._link.corners["ageing frozen"] += self._controls.freeze
        elif choice == 2 and not self._settings.held:
            self._set(**self._random_pace())
            self._settings.do_not_hold()
        elif choice == 3 and not self._settings.held:
            self._settings.blank(self._rng.random() < 0.5)

    def act(self):
        if self._senses and not self._job:
            self._start_job()
        elif self._controls.run and self._rng.random() < 0.3:
            names = ["schedule", "state", "patch_counts", *["counts"] * (not self._layout.external)]
            with self._link.table_refusal("write to the history while it is counted"):
                self._harness.write_table(f"ageing_{self._rng.choice(names)}", self._noise())
        else:
            words = self._read_words("learnt" if not self._job else "roots")
            codes = self._model.learnt if not self._job else self._codes().roots
            assert np.array_equal(words, codes.ravel()), "an ageing table has changed"

    def _noise(self):
        return self._rng.integers(1 << 32, size=(1, 1), dtype=np.uint32)

    def _codes(self):
        return self._calibration.codes(self._config, self._calibration.curves)

    def _read_words(self, name):
        return unpack(self._harness.read_table(f"ageing_{name}"), 0, 32, signed=True)

    def _start_job(self):
        rng, shape = self._rng, self._model.patch_counts.shape
        stress = self._model.patch_counts >> STRESS_SHIFT
        real = stress * 2 ** rng.normal(0, 1.5, shape)
        self._volts[:] = self._first_volts + rng.normal(0, 0.02)
        if word_tables(self._layout)["state"].view(self._before.state, "has_first_readings")[0]:
            for colour, points in enumerate(self._calibration.points):
                change = np.interp(real[colour], *points[:, :2].T) * rng.choice([1, 1, 1, 1.5, -1], shape[1])
                self._volts[colour, 1:] += change[:, None]
        faulty = rng.random(self._volts.shape) < rng.choice([0, 0.1, 0.3])
        self._volts[faulty] = rng.uniform(0, 8, faulty.sum())
        works = rng.random() < self._adc_works
        self._circuit.adc = "working" if works else rng.choice(np.array(["absent", 999], object))
        self._luminance = (1e6 * rng.uniform(0.5, 1.05, shape) * (rng.random(shape) < 0.9)).astype(np.int64)
        self._job = str(rng.choice(["sense", "sense", "sense", "learn", "learn", "refresh", "first_light"]))
        self._harness.write_table("ageing_luminance", pack([(self._luminance.ravel(), 32)]))
        self._harness.attach(self._circuit)
        self._job_began = self._link.beats_out
        if self._job == "sense" and self._before.schedule[1] and rng.random() < 0.5:
            for rounds in (1, 0):
                self._harness.write("ageing_interval", frames=self._controls.interval, rounds=rounds)
            self._link.corners["sensing begun by its interval"] += 1
        else:
            self._harness.write("ageing_command", **{self._job: 1})

    def finish(self):
        """Between frames, before the scoreboard runs. Checks the job against the golden model's."""
        self._set(run=1)
        self._driver.wait_until_idle()
        self._link.allowed["ageing"] |= {"past_end", "capped", "clipped", "blank_short"}
        if not self._job:
            return
        self._harness.detach(self._circuit)
        spare, logged = self._spare, self._driver.log()
        spare.restore(self._before)
        spare.events.clear()
        spare.log[:] = -1
        if self._job == "first_light":
            spare.first_light(self._luminance)
        elif self._job == "refresh":
            spare.refresh()
        else:
            # Counting went on meanwhile. `compare` checks that the stresses are ones that the patches have had.
            spare.patch_counts[:] = logged[..., 0] << STRESS_SHIFT
            working = self._circuit.adc == "working"
            readings = (
                np.array([self._circuit.readings[site] for site in range(self._volts.size)])
                if working
                else None
            )
            spare.sense(readings, self._luminance if self._job == "learn" else None)
        assert (spare.log < 0).all() or np.array_equal(spare.log, logged), f"the log of {self._job} is wrong"
        self._link.expected["ageing"] |= spare.events
        for name in (self._job, *spare.events):
            self._link.corners[f"ageing job: {name}"] += 1
        self._gains.add((spare.history().state, spare.learnt.copy()), self._job_began)

    def cut_by_reset(self):
        """Called after the reset, which leaves the RAM as the last frames saw it."""
        if self._job:
            self._harness.detach(self._circuit)
            self._gains.add((self._read_words("state"), self._model.learnt.copy()), self._job_began)
            self._link.corners["reset during an ageing job"] += 1
        self._controls = _Controls()

    def _controls_at(self, start):
        return self._timeline.values[self._timeline.for_frame(start)[-1]]

    def for_frame(self, start):
        """The models whose gains the frame may have; None for no gain."""
        if not self._controls_at(start).run:
            return [None]
        if self._switched or len(self._gains.for_frame(start)) == 1:
            return [self._model]
        self._spare.restore(self._with_new_gains())
        return [self._model, self._spare]

    def _with_new_gains(self):
        state, learnt = self._gains.values[-1]
        return replace(self._model.history(), state=state, learnt=learnt)

    def count(self, span, models, codes, drives):
        """A frame that each of `models` and `drives` explains."""
        controls, layout = self._controls_at(span.start), self._layout
        if not controls.run:
            return
        if self._model not in models:
            self._model, self._spare, self._switched = self._spare, self._model, True
            self._link.corners["new gains come into force between frames"] += 1
        model = self._model
        model.frozen, model.interval, model.phi = bool(controls.freeze), controls.interval, controls.phi
        model.count(codes[: span.whole_lines], drives[0][: span.whole_lines])
        if len(drives) > 1 and layout.ageing.tap == "drive" and not model.frozen:
            y, x, colour = np.nonzero((np.array(drives[1:]) != drives[0]).any(axis=0)[: span.whole_lines])
            if len(y):
                self._doubtful[y // layout.block_height, x // layout.block_width, colour] = True
                pixels = self._doubtful.repeat(layout.block_height, axis=0).repeat(layout.block_width, axis=1)
                self.doubtful_pixels = pixels[: layout.video.height, : layout.video.width]

    def compare(self, events):
        """After the scoreboard. A count may fall short only if an event in `events` owns up to it."""
        corners, before, core = self._link.corners, self._before, self._driver.snapshot()
        if self._job and not self._switched:
            self._model.restore(self._with_new_gains())
        golden = self._model.history()
        if self._job in ("sense", "learn"):
            # The count of rounds started again at some frame of the episode.
            assert core.schedule[1] <= self._link.beats_in // self._config.video.beats_per_line
            golden.schedule[1] = core.schedule[1]
            stress = self._driver.log()[..., 0]
            lowest, highest = (
                np.minimum(each.patch_counts >> STRESS_SHIFT, STRESS.highest) for each in (before, golden)
            )
            assert "updated" not in events or ((lowest <= stress) & (stress <= highest)).all(), (
                "a logged stress is wrong"
            )
        golden.counts[self._doubtful] = core.counts[self._doubtful]
        if events & {"sample_missed", "memory_error"}:
            may_tear = "memory_error" in events and self._layout.bus_bits == 32
            frames = (
                self._link.beats_in // (self._config.video.beats_per_line * self._layout.block_height) + 1
            )
            for name in ("counts", "patch_counts"):
                old, new, most = (getattr(each, name) for each in (before, core, golden))
                # A count takes two writes on a 32-bit bus. If one fails alone, a carry is lost or made again.
                slack = (may_tear and name == "counts") * (old >> 32 != most >> 32) * (frames << 32)
                assert ((old - slack <= new) & (new <= most + slack)).all(), (
                    f"{name} are beyond what was sampled"
                )
                most[:] = new
            golden.schedule[1] = core.schedule[1]
            corners["samples lost, with an event to say so"] += 1
        else:
            corners["counts compared"] += golden.counts.size - int(self._doubtful.sum())
            corners["counts in doubt"] += int(self._doubtful.sum())
            corners["count saturates"] += bool(
                ((core.counts == COUNT.highest) & (before.counts < core.counts)).any()
            )
        assert not core.differences(golden), f"the history differs: {core.differences(golden)}"
        self._model.restore(golden)
        if "memory_error" in events:
            self._driver.restore(golden)  # a level whose write failed is stale until the next start
