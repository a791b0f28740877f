"""Random sessions on the cores of the blocks' own tests, which those tests drive in set ways only."""

import pytest

from tb.soak import cores as soak
from tb.soak.session import Session
from tb.system.ageing import cases as ageing
from tb.system.column import rig as column

COLUMN = {"knots": column.KNOTS, "one_bit": column.ONE_BIT}
AGEING = {"ageing_on_chip": ageing.ON_CHIP, "ageing_external": ageing.LARGE_BLOCKS}
WHOLE = {"on_chip": soak.ON_CHIP, "external": soak.EXTERNAL, "dithered": soak.DITHERED}


def each(cores):
    return pytest.mark.parametrize("config", cores.values(), ids=cores)


@each(AGEING | WHOLE)
@pytest.mark.parametrize("tour", range(2))
def test_every_kind_of_episode(config, seed, tour):
    Session(config, seed, beats=3000).tour()


@each(COLUMN)
def test_calibrations_and_resets_under_video(config, seed):
    session = Session(config, seed, beats=1000)
    for kind in ("plain", "calibrate", "reset") * 4:
        session.episode(kind)


def test_a_core_that_starts_blanked_is_black_after_a_reset_under_video(seed):
    session = Session(ageing.AS_INIT, seed, beats=3000)
    for kind in ("reset", "plain") * 2:
        session.episode(kind)
    assert session.corners["frame blanked"]
