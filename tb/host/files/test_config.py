import pytest

from unmura.host.files.config import load_config
from unmura.spec.errors import InputError

VIDEO = "[video]\nwidth = 64\nheight = 32\n"


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "core.toml").write_bytes(text.encode(encoding))
        return load_config(tmp_path / "core.toml")

    return load


def test_an_empty_table_builds_its_block_with_defaults(load):
    config = load(f"{VIDEO}[demura]\n")
    assert (config.name, config.blocks) == ("unmura_core", ("curves", "demura"))
    assert (config.demura.memory, config.demura_layout.word_bits, config.video.component_order) == (
        "internal",
        32,
        "gbr",
    )
    assert load("[video]\nwidth = 1920\nheight = 1080\n[demura]").demura.memory == "external"


def test_the_largest_panel_is_accepted_with_every_block(load):
    assert load("[video]\nwidth = 8192\nheight = 8192\n[demura]\n[column]\n[ageing]").has_memory_port


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_as_windows_saves_it_reads_like_a_clean_one(load, encoding):
    saved = '# 5 µm pitch\n\n[Video]\nWidth =\u00a064\nHEIGHT = 32\nchannels = "RGB"\n'.replace("\n", "\r\n")
    assert load(saved, encoding) == load(VIDEO)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "[video] is missing"),
        ("[video]\nwidth = 4", "video.height is missing"),
        ("[video]\nwidth = 8193\nheight = 4", "from 1 to 8192"),
        ('[video]\nwidth = "4"\nheight = 4', "use a whole number"),
        (f"{VIDEO}pixels_per_clock = 3", "use 1, 2 or 4"),
        (f"{VIDEO}channels = rgb", "line 4"),
        (f"{VIDEO}input_bits = 12\noutput_bits = 10", "from 12 to 14"),
        (f"{VIDEO}segments = 2", "belongs under [demura]"),
        (f'{VIDEO}name = "x"', "top of the file"),
        (f"{VIDEO}[aging]", "did you mean 'ageing'"),
        (f"{VIDEO}[demura]\ngain_bits = [6, 7]", "one for each of 3"),
        (f"{VIDEO}[demura]\ngain_bits = 17", "from 0 to 16"),
        (f"{VIDEO}[demura]\ngroup = [0, 2]", "demura.group"),
        (f"{VIDEO}[memory]\nbus_bits = 48", "memory.bus_bits"),
        ('[video]\nwidth = 1920\nheight = 1080\n[demura]\nmemory = "internal"', 'memory = "external"'),
        (f'name = "a; $finish"\n{VIDEO}', "cannot be a Verilog module"),
        (f'name = "module"\n{VIDEO}', "cannot be a Verilog module"),
    ],
)
def test_a_mistake_is_named_with_its_mend(load, text, words):
    with pytest.raises(InputError, match=r"core\.toml") as raised:
        load(text)
    assert words in str(raised.value)
