"""A panel's column table, as codes.

    full table:  out = code + entry[code]
    knots:       out = code + round(the line between the two knots round the code)

Either is saturated, and applied only to a column whose state is CALIBRATED or COARSE.
"""

from collections.abc import Mapping
from typing import Any

import msgspec
import numpy as np

from ..config import Config
from ..errors import require
from ..packing import Words, pack, unpack
from ..program import Program
from ..stored import Stored, check_codes
from .layout import APPLIED, DEFECTS, STATE_BITS, ColumnLayout, State


class ColumnCalibration(Stored, frozen=True):
    entries: np.ndarray  # (width, colours, entries), ColumnLayout.entry
    states: np.ndarray  # (width, colours), State
    #: What the fit aimed at and found, for people. The core does not use it.
    notes: dict[str, Any] = msgspec.field(default_factory=dict)

    @classmethod
    def from_columns(
        cls,
        layout: ColumnLayout,
        entries: np.ndarray,
        states: np.ndarray,
        notes: dict[str, Any] | None = None,
    ) -> "ColumnCalibration":
        """From arrays by column number. The entries of a column that is not corrected become 0."""
        shape = layout.video.width, layout.colours
        states = states.reshape(shape).astype(np.uint8)
        entries = np.where(np.isin(states, APPLIED)[..., None], entries.reshape(*shape, -1), 0)
        return cls(entries=entries.astype(np.int16), states=states, notes=notes or {})

    @classmethod
    def from_tables(cls, layout: ColumnLayout, tables: Mapping[str, Words]) -> "ColumnCalibration":
        """From the core's tables by name, each shaped (entries, words)."""
        entries, states = [], []
        for colour in layout.video.colours:
            if layout.full:
                words, state_words = tables[f"column_entries_{colour}"], tables[f"column_states_{colour}"]
            else:
                words, state_words = np.split(tables[f"column_knots_{colour}"], [-1], axis=1)
            entries.append(unpack(words.reshape(-1, layout.entries, 1), 0, layout.entry.bits, signed=True))
            states.append(unpack(state_words, 0, STATE_BITS))
        return cls.from_columns(layout, np.stack(entries, axis=1), np.stack(states, axis=1))

    @property
    def defects(self) -> dict[int, State]:
        """Each flagged column, by number."""
        states = self.states.ravel()
        return {int(number): State(states[number]) for number in np.flatnonzero(np.isin(states, DEFECTS))}

    def check(self, config: Config) -> None:
        layout = ColumnLayout.of(config)
        shape, entry = (layout.video.width, layout.colours), layout.entry
        check_codes("the column table", self.entries, (*shape, layout.entries), entry.lowest, entry.highest)
        check_codes("the columns' states", self.states, shape, 0, int(max(State)))
        require(
            not (layout.full and (self.states == State.COARSE).any()), "a full table has no coarse columns"
        )

    def program(self, config: Config) -> Program:
        layout = ColumnLayout.of(config)
        program = Program(
            setup={"column_table": {"loaded": 0, "forget": 1}}, registers={"column_table": {"loaded": 1}}
        )
        for index, colour in enumerate(layout.video.colours):
            entries = pack([(self.entries[:, index].astype(np.int32), layout.entry.bits)])
            states = pack([(self.states[:, index], STATE_BITS)])
            if layout.full:
                program.tables[f"column_entries_{colour}"] = entries.reshape(-1, 1)
                program.tables[f"column_states_{colour}"] = states
            else:
                program.tables[f"column_knots_{colour}"] = np.hstack([entries[..., 0], states])
        return program

    def summary(self) -> dict[str, Any]:
        return {
            "columns": self.states.size,
            "entries_per_column": self.entries.shape[-1],
            "corrected": int(np.isin(self.states, APPLIED).sum()),
            "defects": {str(number): state.name.lower() for number, state in self.defects.items()},
            **self.notes,
        }
