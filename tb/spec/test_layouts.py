"""Bit packing, table layouts and the register map."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tb.stimulus import make_config
from unmura.spec.cells import CellGrid
from unmura.spec.packing import pack, to_integers, unpack
from unmura.spec.register_map import register_map
from unmura.spec.registers import ADDRESS_BITS
from unmura.spec.video import Video

_FIELD = st.integers(1, 62).flatmap(
    lambda bits: st.tuples(st.integers(-(1 << bits - 1), (1 << bits - 1) - 1), st.just(bits))
)


@given(st.lists(_FIELD, min_size=1, max_size=8))
def test_fields_pack_side_by_side_and_come_back(fields):
    words, position, whole = pack([(np.array([value]), bits) for value, bits in fields]), 0, 0
    for value, bits in fields:
        assert unpack(words, position, bits, signed=True) == [value]
        whole |= value % (1 << bits) << position
        position += bits
    assert to_integers(words) == [whole]


def test_the_memory_image_is_little_endian_rows_padded_to_the_bus():
    cells = pack([(np.array([[0x101, 0x202, 0x303], [0x404, 0x505, 0x606]]), 11)])
    assert CellGrid(Video(3, 2), 1, 1, 11).image(cells, 64).hex(" ", 8) == "0101020203030000 0404050506060000"


@pytest.mark.parametrize(
    ("channels", "offsets", "gains", "flags", "bits"),
    [("rgb", [4, 5, 4], [6, 7, 6], 0, 32), ("rgb", 4, 6, 2, 32), ("rgbw", 3, 5, 0, 32), ("rgb", 8, 8, 0, 48)],
)
def test_the_classic_words_have_their_widths(channels, offsets, gains, flags, bits):
    config = make_config(
        4, 4, channels, demura={"offset_bits": offsets, "gain_bits": gains, "flag_bits": flags}
    )
    assert config.demura_layout.word_bits == bits


def test_no_two_registers_fields_or_tables_overlap():
    registers = register_map(make_config(64, 32, "rgbw", demura={"segments": 8}, column={}, ageing={}))
    for keys in (
        [each.address for each in registers.registers],
        [each.name for each in registers.registers],
        [each.number for each in registers.tables],
    ):
        assert len(set(keys)) == len(keys)
    for register in registers.registers:
        assert register.address % 4 == 0 and register.address >> ADDRESS_BITS == 0
        used = sum(field.mask for field in register.fields)
        assert used.bit_count() == sum(field.width for field in register.fields) and used >> 32 == 0, (
            register.name
        )


def test_a_register_has_one_address_in_every_configuration():
    small = register_map(make_config(8, 8, "rgb", demura={}, ageing={}))
    large = register_map(
        make_config(3840, 2160, "rgbw", lanes=4, demura={"segments": 8}, column={}, ageing={})
    )
    assert all(large.register(each.name).address == each.address for each in small.registers)
