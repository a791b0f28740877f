import numpy as np
import pytest

from unmura.host.demura.ramp import load_ramp
from unmura.spec.errors import InputError
from unmura.spec.video import Video

RGB = Video(width=4, height=4)


@pytest.mark.parametrize(
    "text",
    [
        "drive,red,green,blue\n0,0,0,0\n511.5,1,2,3\n1023,4,8,12\n",
        "B (nit);Level;G (nit);R (nit)\r\n12;1;8;4\r\n3;0,5;2;1\r\n0;0;0;0\r\n",
        "grey (%)\tY_r\tY_g\tY_b\tnote\n0\t0\t0\t0\ta\n50\t1\t2\t3\tb\n100\t3\t7\t11\tc\n100\t5\t9\t13\td\n",
        "0 0 0 0\n0.5 1 2 3\n1 4 8 12\n",
    ],
)
def test_ramps_as_people_write_them(tmp_path, text):
    (tmp_path / "ramp.csv").write_text(text)
    ramp = load_ramp(tmp_path / "ramp.csv", RGB)
    np.testing.assert_array_equal(ramp.drives, [0, 511.5, 1023])
    np.testing.assert_array_equal(ramp.light, [[0, 0, 0], [1, 2, 3], [4, 8, 12]])


def test_one_column_serves_all_colours(tmp_path):
    (tmp_path / "ramp.csv").write_text("code,luminance\n100,1\n200,4\n300,9\n")
    np.testing.assert_array_equal(load_ramp(tmp_path / "ramp.csv", RGB).light.T, [[1, 4, 9]] * 3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("code,light\n100,1\n200,4\n", "three or more"),
        ("code,light\n100,1\n200,4\n4095,9\n", "line 4: the drive is outside"),
        ("code,x,z\n100,1,1\n200,4,4\n300,9,9\n", "2 columns of light"),
    ],
)
def test_bad_ramps_are_refused(tmp_path, text, message):
    (tmp_path / "ramp.csv").write_text(text)
    with pytest.raises(InputError, match=f"ramp.csv.*{message}"):
        load_ramp(tmp_path / "ramp.csv", RGB)
