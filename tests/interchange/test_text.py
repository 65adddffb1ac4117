import gzip
import io

import pytest

from dststore.interchange import text as text_module
from dststore.interchange.records import InputError
from dststore.interchange.text import Text

SAMPLE = "name,city\nZoë,Köln\n山田,東京😀\n"


def lines(data, encoding=None):
    return list(Text(io.BytesIO(data), encoding).lines())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
def test_unicode_encodings_and_line_endings_are_detected(encoding, mark):
    for newline in ("\n", "\r\n", "\r"):
        data = (mark + SAMPLE.replace("\n", newline)).encode(encoding)
        assert "".join(lines(data)) == SAMPLE


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_unmarked_utf16_with_hardly_any_ascii(encoding):
    assert lines("東京都\n大阪府\n".encode(encoding)) == ["東京都\n", "大阪府\n"]


def test_chunks_may_end_inside_a_character_or_a_line_ending(monkeypatch):
    for size in range(4, 20):
        monkeypatch.setattr(text_module, "CHUNK_BYTES", size)
        assert lines(SAMPLE.replace("\n", "\r\n").encode()) == SAMPLE.splitlines(keepends=True)


def test_exact_lines_keep_their_endings_wherever_a_chunk_ends(monkeypatch):
    whole = ["é\r\n", "b\r", "\r\n", "c\n", "\r", "d"]
    for size in range(2, 14):
        monkeypatch.setattr(text_module, "CHUNK_BYTES", size)
        assert list(Text(io.BytesIO("".join(whole).encode())).exact_lines()) == whole


def test_only_newlines_end_a_line():
    assert lines("a\x0c\x85\u2028b\nc".encode()) == ["a\x0c\x85\u2028b\n", "c"]


@pytest.mark.parametrize("good_lines", [1, 100_000])
def test_a_code_page_is_not_guessed(good_lines):
    data = b"plain\r\n" * good_lines + "Köln €\r\n".encode("cp1252")
    with pytest.raises(InputError, match=r"0xf6.*'Köln €'.*--encoding cp1252") as caught:
        lines(data)
    assert caught.value.line == good_lines + 1
    assert lines(data, "cp1252")[-1] == "Köln €\n"


def test_a_byte_order_mark_outranks_the_option():
    assert lines("é".encode("utf-8-sig"), "cp1252") == ["é"]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (gzip.compress(b"a,b", mtime=0), "compressed"),
        (b"PK\x03\x04....", "save the sheet as CSV"),
        (b"one\ntw\0o\n", "line 2: a zero byte"),
        (b"caf\xc3", "not valid utf-8"),
        ("ab".encode("utf-16")[:-1], "not valid utf-16"),
    ],
)
def test_what_is_not_text_is_refused(data, message):
    with pytest.raises(InputError, match=message):
        lines(data)


@pytest.mark.parametrize("endings", [["\r"], ["\n", "\r\n"], ["\r\n", "\r", "\n"]])
def test_a_bad_byte_is_placed_after_many_lines_with_any_endings(endings):
    above = "".join(f"plain{ending}" * 50_000 for ending in endings).encode()
    with pytest.raises(InputError) as caught:
        lines(above + b"K\xf6ln\n")
    assert caught.value.line == len(above.splitlines()) + 1
