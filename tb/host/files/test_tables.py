import numpy as np
import pytest

from unmura.host.files.tables import read_table
from unmura.spec.errors import InputError

VALUES = [[0, 0.5, 1000], [1, 0.25, 1234.5], [2, -0.125, 870]]
SPELLINGS = {
    "plain": "code,volts,light\n0,0.5,1000\n1,0.25,1234.5\n2,-0.125,870\n",
    "semicolons": "Code;Volts;Light\n0;0,5;1000\n1;0,25;1234,5\n2;-0,125;870",
    "declared separator": "sep=;\nCODE;VOLTS;LIGHT\n0;0,5;1.000\n1;0,25;1.234,5\n2;-0,125;870\n",
    "tabs and decimal commas": "code\tvolts\tlight\n0\t0,5\t1000\n1\t0,25\t1\u00a0234,5\n2\t−0,125\t870\n",
    "aligned": "code  volts (V)  light\n---- -----\n  0  5e-1  1000\n  1  .25  1234.5\n  2  -.125  +870\n",
    "spaces and decimal commas": "code volts light\n0 0,5 1000\n1 0,25 1234,5\n2 -0,125 870\n",
    "quoted": '"code","volts","light"\n"0","0.5","1,000"\n"1","0.25","1,234.5"\n"2","-0.125","870"\n',
    "quoted decimal commas": 'code,volts,light\n0,"0,5",1000\n1,"0,25","1234,5"\n2,"-0,125",870\n',
    "header in a comment": "# bench 3\n# code,volts,light\n0,0.5,1000\n1,0.25,1234.5 # again\n2,-0.125,870\n",
    "title and notes": "Bench 3, June, Ana\nGain,2\n\n"
    "code,volts,light\n0,0.5,1000\n,,\n1,0.25,1234.5\n2,-0.125,870\n\n",
    "units row": "code,volts,light\n-,V,cd/m²\n0,0.5,1000\n1,0.25,1234.5\n2,-0.125,870\n",
    "quoted comment, no units": '"# code","volts","light"\n-,-,-\n0,0.5,1000\n1,0.25,1234.5\n2,-0.125,870\n',
    "margins": ",Sweep,,,\n,code,volts,light,\n,0,0.5,1000,\n,1,0.25,1234.5,\n,2,-0.125,870,\n",
    "two logs joined": "code,volts,light\n0,0.5,1000\ncode,volts,light\n1,0.25,1234.5\n2,-0.125,870\n",
    "line break in a name": 'code,"volts\n(V)",light\n0,0.5,1000\n1,0.25,1234.5\n2,-0.125,870\n',
}


@pytest.fixture
def table_of(tmp_path):
    def read(text):
        path = tmp_path / "table.csv"
        path.write_bytes(text.encode())
        return read_table(path)

    return read


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same_table(table_of, spelling):
    table = table_of(SPELLINGS[spelling])
    assert [table.column(name) for name in ("code", "volts", "light")] == [0, 1, 2]
    assert table.numbers().tolist() == VALUES


def test_a_log_keeps_its_text_column_units_and_lines(table_of):
    table = table_of("Ageing\n\nColour;Stress;ΔV [mV];Remarks\nred;0;0;new, cold\n\nBlue;20;2,5;\n")
    assert table.text(table.column("color", "colour")) == ["red", "Blue"]
    assert table.numbers(table.column("dv", "delta_v")).tolist() == [0, 2.5]
    assert (table.unit(2), table.lines, table.number_columns()) == ("mV", (4, 6), [1, 2])
    assert "line 6: too worn" in str(table.error(1, "too worn"))


def test_columns_numbered_in_the_header_are_not_data(table_of):
    assert table_of("code,0,1,2\n0,5,6,7\n1,8,9,9\n").numbers().tolist() == [[0, 5, 6, 7], [1, 8, 9, 9]]


def test_missing_readings_are_nan_only_where_allowed(table_of):
    table = table_of("#N/A,2,3,4\n5,,7,8\n9,10,NaN,12\n13,14,15,16\n17,18,19,20\n")
    assert np.argwhere(np.isnan(table.numbers(allow_missing=True))).tolist() == [[0, 0], [1, 1], [2, 2]]
    with pytest.raises(InputError, match="line 1: column 1 has no value"):
        table.numbers()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,2\n3,four\n5,6\n7,8\n", "line 3: in column 'b', 'four' is not a number"),
        ("a,b\n1,two\n3,4\n5,6\n", "line 2: .*'two'"),
        ("1,2,x\n3,4,5\n6,7,8\n", "line 1: .*'x'"),
        ("a,b\n1,2\noops\n3,4\n5,6\n", "line 3: .*'oops'"),
        ("a,b\noops\n3,4\n5,6\n", "line 2: .*'oops'"),
        ("a,b\n1,2\n3,4\n5,6\nTotal,12\n", "line 5: .*'Total'"),
        ("a,b\n1,2\n3,1_000\n5,6\n", "line 3: .*'1_000'"),
        ("1,2,3\n4,5,6\n7,8,9\n1,2", "line 4: ends after 2 of 3"),
        ("a,b\n1,2\n3,4,5\n6,7\n8,9\n", "line 3: has more than"),
        ('a,b\n1,"1,234"\n2,980\n', "line 2: .*could be 1.234 or 1234"),
        ("a,b\n", "no table of numbers"),
        ("", "no table of numbers"),
    ],
)
def test_flaws_are_reported_with_their_line(table_of, text, message):
    with pytest.raises(InputError, match=f"table.csv.*{message}"):
        table_of(text).numbers()


def test_a_missing_or_doubled_column_is_named(table_of):
    table = table_of("Volts,volts (V),light\n1,2,3\n")
    assert table.find("stress") is None
    with pytest.raises(InputError, match=r"no column is named 'stress'.*light"):
        table.column("stress")
    with pytest.raises(InputError, match="mean the same"):
        table.column("volts")


def test_random_grids_read_exactly_however_they_are_saved(table_of, rng):
    for _ in range(150):
        values = rng.normal(0, 10.0 ** rng.integers(-3, 6), (rng.integers(1, 9), rng.integers(2, 90)))
        separator, mark = [
            (",", "."),
            (", ", "."),
            (";", ","),
            ("\t", ","),
            ("\t", "."),
            (" ", "."),
            (" ", ","),
        ][rng.integers(7)]
        rows = [separator.join(repr(value).replace(".", mark) for value in row) for row in values.tolist()]
        text = rng.choice(["", "Luminance\n", "# at 25 °C\n\n"]) + "\r\n".join(rows)
        assert table_of(text).numbers().tolist() == values.tolist(), text


def test_the_public_tables(shared_data):
    sweep = read_table(shared_data / "dac-sweep/ChannelA_calibration.csv")
    assert sweep.numbers(sweep.column("setpoints")).tolist() == list(range(4096))
    assert sweep.numbers(sweep.column("voltages"))[0] == 3.103276999999999772e-03
    ramp = read_table(shared_data / "oled-ramp/ramp_rgb.csv")
    assert ramp.numbers(ramp.column("cdm2_g"))[[0, -1]].tolist() == [0.6092871, 129.5197]
