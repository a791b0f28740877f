import pytest

from unmura.host.files.text import read_text
from unmura.spec.errors import InputError

TEXT = "# café at 25 °C\nwidth = 64\n"


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_any_encoding_and_line_end_reads_alike(tmp_path, encoding, line_end):
    path = tmp_path / "a.txt"
    path.write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert read_text(path) == TEXT


@pytest.mark.parametrize(
    ("encoding", "title"),
    [("cp1251", "Измерение яркости панели, первый образец"), ("cp932", "パネルの輝度を測定した結果です")],
)
def test_legacy_code_pages_are_recognised(tmp_path, encoding, title):
    path = tmp_path / "a.txt"
    path.write_bytes(f"{title}\n1,2\n".encode(encoding))
    assert read_text(path) == f"{title}\n1,2\n"


def test_a_stray_byte_does_not_garble_the_rest(tmp_path):
    path = tmp_path / "a.txt"
    path.write_bytes("ΔV größe süß\n".encode() + b"\xa0")
    assert read_text(path).startswith("ΔV größe süß\n")


@pytest.mark.parametrize(
    ("contents", "cause"),
    [
        (b"PK\x03\x04\x14\x00", "workbook"),
        (b"\x01\x02\x03", "binary"),
        (TEXT.encode("utf-16")[:-1], "cut short"),
    ],
)
def test_what_is_not_text_is_named(tmp_path, contents, cause):
    path = tmp_path / "a.csv"
    path.write_bytes(contents)
    with pytest.raises(InputError, match=f"a.csv.*{cause}"):
        read_text(path)


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(InputError, match="gone: no such file"):
        read_text(tmp_path / "gone")
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path)
