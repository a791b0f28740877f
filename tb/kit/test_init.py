"""`unmura init`."""

import re
from pathlib import Path

import pytest

from unmura.host.files.config import load_config


@pytest.mark.parametrize(
    ("arguments", "lanes", "figures"),
    [
        # 4 bytes a pixel, 60 times a second.
        ("1920x1080", 1, ["148.5 MHz", "8,294,400 bytes", "497.7 MB/s"]),
        ("1920×1080 --refresh 120", 2, ["148.5 MHz", "995.3 MB/s"]),
        ("3840X2160", 4, ["148.5 MHz", "33,177,600 bytes", "1,990.7 MB/s"]),
        ("3840x2160 --pixels-per-clock 1", 1, ["594 MHz", "above the 150 MHz"]),
        # 96 × 64 × 16 of coefficients, 256 × 16 + 384 × 32 of curves and 512 × 32 of exceptions.
        ("96x64 --channels mono", 1, ["131 kbit", "External memory: none"]),
    ],
)
def test_it_states_clock_memory_and_bandwidth(unmura, arguments, lanes, figures):
    printed = unmura(f"init {arguments}")
    assert all(figure in printed and figure in Path("unmura.toml").read_text() for figure in figures), printed
    assert load_config("unmura.toml").video.pixels_per_clock == lanes


@pytest.mark.parametrize(
    ("options", "blocks"),
    [
        ("--column --ageing --channels rgbw --name panel", ("curves", "ageing", "demura", "column")),
        ("--codebook --output-bits 8", ("curves", "demura", "dither")),
        ("--no-demura --column --input-bits 10 --output-bits 12", ("column",)),
    ],
)
def test_keys_that_are_commented_out_show_their_defaults(unmura, options, blocks):
    unmura(f"init 800x480 {options} -o a.toml")
    text, count = re.subn(r"^# (\w+ = )", r"\1", Path("a.toml").read_text(), flags=re.MULTILINE)
    Path("b.toml").write_text(text)
    assert count >= 4 and load_config("a.toml") == load_config("b.toml")
    assert load_config("a.toml").blocks == blocks


@pytest.mark.parametrize(
    ("arguments", "dither", "index_bits", "external"),
    [
        ("1920x1080", False, None, True),
        ("1920x1080 --output-bits 8", True, None, True),
        ("1920x1080 --output-bits 8 --no-dither --codebook", False, (5, 6, 5), True),
        ("1920x1080 --channels mono --dither --codebook", True, (8,), True),
        ("96x64 --input-bits 12 --output-bits 10", True, None, False),
        ("320x240 --output-bits 6", True, (5, 6, 5), False),
        ("400x400 --channels mono", False, (8,), False),
        # The stress counters need the memory port anyway.
        ("320x240 --ageing", False, None, True),
    ],
)
def test_it_chooses_dither_and_a_codebook(unmura, arguments, dither, index_bits, external):
    unmura(f"init {arguments}")
    config = load_config("unmura.toml")
    assert (bool(config.dither), config.demura.index_bits) == (dither, index_bits)
    assert config.has_memory_port == external


def test_it_gives_each_pixel_counters_and_larger_cells_are_told_their_cost(unmura):
    unmura("init 1920x1080 --ageing --no-demura")
    config = load_config("unmura.toml")
    assert config.ageing.block == (1, 1) and config.read_bits_per_clock == 32
    assert config.ageing.heat_grid and config.video.start_blanked
    Path("log.csv").write_text("hours,dV,luminance\n0,0,1000\n200,0.02,980\n400,0.04,960\n900,0.07,930\n")
    Path("plain.toml").write_text("[video]\nwidth = 8\nheight = 4\n[ageing]\n")
    assert "outlines" not in unmura("fit ageing unmura.toml log.csv -o a.cal")
    assert "2 x 2 pixels share a burn-in counter" in unmura("fit ageing plain.toml log.csv -o b.cal")


def test_it_overwrites_only_when_told_to(unmura):
    Path("unmura.toml").write_text("mine")
    assert "--force" in unmura("init 64x64", status=2)
    assert Path("unmura.toml").read_text() == "mine"
    unmura("init 64x64 --force")
    assert load_config("unmura.toml").video.width == 64


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("1080p", "WIDTHxHEIGHT"),
        ("0x64", "video.width"),
        ("64x64 --refresh 0", "refresh"),
        ("64x64 --pixels-per-clock 3", "pixels_per_clock"),
        ("64x64 --name 'a\"b'", "Verilog module"),
        ("64x64 -o .", "folder"),
        ("64x64 --output-bits 6 --no-dither", "[dither]"),
        ("64x64 --no-demura --codebook", "--no-demura"),
    ],
)
def test_bad_input_writes_nothing(unmura, arguments, message):
    assert message in unmura(f"init {arguments}", status=2)
    assert not list(Path().iterdir())


def test_it_writes_the_1080p_example_that_the_clock_rates_are_for(unmura, tmp_path):
    unmura("init 1920x1080 --column --ageing --dither --fpga ECP5 --name unmura_1080p -o panel.toml")
    assert load_config(tmp_path / "panel.toml") == load_config(
        Path(__file__).parents[2] / "examples/1080p.toml"
    )
    assert "fpga" in unmura("init 1920x1080 --fpga artix -o other.toml", 2)
    assert not (tmp_path / "other.toml").exists()
