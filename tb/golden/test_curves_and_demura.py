"""The golden model against arithmetic done by hand or in floating point."""

import msgspec
import numpy as np
import pytest

from tb.stimulus import make_config, random_curves, random_demura, random_frames
from unmura.golden.core import GoldenCore
from unmura.golden.curves import CurvesModel
from unmura.golden.demura import DemuraModel
from unmura.spec.calibration import Calibration, Controls
from unmura.spec.curves import Curves, knot_format, knot_positions


def test_the_output_curve_is_the_line_between_its_knots(rng):
    video = make_config(1, 1, "mono", 8, 12).video
    curves, working = random_curves(video, rng), np.arange(60000)
    exact = np.interp(
        working + curves.pedestal[0], knot_positions(), knot_format(video).decode(curves.output[0])
    )
    got = CurvesModel(video, curves).to_drive(working[:, None])[:, 0]
    assert np.abs(got - np.minimum(exact, video.output_max)).max() <= 0.5


@pytest.mark.parametrize("share", [0.25, 1])
def test_brightness_is_a_factor_on_light(share):
    video = make_config(1, 1, "mono", 8, 14).video
    model = CurvesModel(video, Curves.power_law(video, panel_gamma=2.5, threshold=400).with_brightness(share))
    codes = np.arange(16, 256)
    light = ((model.to_drive(model.to_working(codes[:, None]))[:, 0] - 400) / (video.output_max - 400)) ** 2.5
    np.testing.assert_allclose(light, share * (codes / 255) ** 2.2, rtol=0.003)


def test_a_word_decodes_to_mean_plus_steps_or_to_its_exception(rng):
    config = make_config(3, 1, "mono", demura={"offset_bits": 3, "gain_bits": 3, "flag_bits": 1})
    exceptions = np.zeros((16, 2), int)
    exceptions[8 + 7] = 0x2000, -5
    values = {"gain_mean": 0x4000, "gain_step": 0x400, "offset_mean": 10, "offset_step": 7}
    calibration = msgspec.structs.replace(
        random_demura(config, rng),
        gain_codes=np.array([0, 2, -1]).reshape(1, 3, 1, 1),
        offset_codes=np.array([0, -3, -4]).reshape(1, 3, 1, 1),
        flags=np.array([[0, 0, 1]]),
        exceptions=(exceptions,),
        **{name: np.array([[value]]) for name, value in values.items()},
    )
    got = DemuraModel(config.demura_layout, calibration).correct(np.full((1, 3, 1), 1001))
    assert got.ravel().tolist() == [1001 + 10, 1126 - 11, 501 - 5]


def test_black_stays_black_unless_the_user_lifts_it(rng):
    config = make_config(16, 8, demura={})
    calibration = Calibration(demura=random_demura(config, rng))
    black = np.zeros_like(random_frames(config.video, rng, 1))
    assert not GoldenCore(config, calibration).process(black).any()
    assert GoldenCore(config, calibration, Controls(keep_black=False)).process(black).any()
