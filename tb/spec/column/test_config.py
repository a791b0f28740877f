import itertools

import msgspec
import pytest

from tb.stimulus import make_config
from unmura.spec.column.layout import ColumnLayout
from unmura.spec.column.start import option_registers
from unmura.spec.column.timing import calibration_clocks
from unmura.spec.errors import InputError
from unmura.spec.register_map import register_map

REFUSED = (InputError, msgspec.ValidationError)


@pytest.mark.parametrize("bits", range(6, 15))
def test_the_default_fits_every_picture_and_one_multiplier(bits):
    for width, channels in itertools.product((1, 8191, 8192), ("mono", "rgb", "rgbw")):
        config = make_config(width, 1, channels, 6, bits, 4, column={})
        layout = ColumnLayout.of(config)
        assert layout.entry.bits + 1 <= 18 and layout.span_bits + 2 <= 18
        assert layout.entry_codes[[0, -1]].tolist() == [0, config.video.output_max]
        assert len(register_map(config).bank("column").tables) == layout.colours


@pytest.mark.parametrize("column", [{"knots": "full"}, {"knots": 129}, {"groups": 32, "inverse": "nearest"}])
def test_a_table_too_large_names_a_setting_that_works(column):
    with pytest.raises(REFUSED, match=r"Mbit.*use knots = 9") as refusal:
        make_config(8192, 1, "rgbw", 12, 14, column=column)
    assert ('inverse = "auto"' in str(refusal.value)) == ("inverse" in column)


@pytest.mark.parametrize(
    "column",
    [
        {"knots": 8},
        {"knots": 65},
        {"groups": 0},
        {"groups": 5},
        {"pairs": 3},
        {"pairs": 256},
        {"load_row": 2},
        {"fraction_bits": 13},
        {"least_step": 16},
        {"settling_clocks": -1},
        {"average": "mean"},
        {"inverse": "nearest", "order": "by_polarity"},
    ],
)
def test_a_bad_key_is_named(column):
    with pytest.raises(REFUSED, match=f"column.{next(iter(column))}"):
        make_config(4, 2, "rgb", 6, 6, column=column)


def test_configured_options_are_the_reset_values():
    column = {"knots": "full", "average": "off", "order": "by_polarity", "pairs": 8, "probes": False}
    config = make_config(4, 9, column=column | {"load_row": 8, "serial_clocks": 3, "least_step": 1})
    layout, registers = ColumnLayout.of(config), register_map(config)
    for name, fields in option_registers(layout, config.column, range(12)).items():
        assert registers.register(name).decode(registers.register(name).encode()) == fields


@pytest.mark.parametrize("columns", [range(0), range(13), range(-1, 3), range(0, 6, 2)])
def test_a_range_must_be_a_run_of_columns(columns):
    config = make_config(4, 2, column={})
    with pytest.raises(InputError, match="0 to 11"):
        option_registers(ColumnLayout.of(config), config.column, columns)


def test_1080p_takes_about_a_second():
    assert 1.0 < calibration_clocks(ColumnLayout.of(make_config(1920, 1080, column={}))) / 148.5e6 < 1.4


def test_any_count_of_groups_is_nearly_that_many_times_as_fast():
    """By the formula, which the closed-loop tests hold against the RTL."""
    layouts = [ColumnLayout.of(make_config(1920, 1080, column={"groups": count})) for count in range(1, 33)]
    for layout in layouts:
        assert calibration_clocks(layouts[0]) / calibration_clocks(layout) >= 0.9 * layout.groups
    assert [layout.result_pins for layout in layouts[3:5]] == [1, 12]
