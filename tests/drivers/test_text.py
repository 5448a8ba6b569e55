import codecs

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.errors import InputError
from drivers.text import decode_chunks, decode_text

TEXT = "Tensión (kV);Ángulo (°)\n" + "21,1;–3\n" * 100
SAVED = {
    name: TEXT.replace("\n", "\r\n").encode(name)
    for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
} | {
    "big-endian mark": codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
    "old Mac line ends": TEXT.replace("\n", "\r").encode(),
    "DOS padding": TEXT.encode() + b"\x1a\x1a",
}


@pytest.mark.parametrize("how", SAVED)
def test_text_is_the_same_however_it_was_saved_or_cut(how):
    data = SAVED[how]
    assert decode_text(data) == TEXT
    assert "".join(decode_chunks(data[i : i + 1] for i in range(len(data)))) == TEXT


def test_a_legacy_byte_far_into_a_file_is_read():
    assert "".join(decode_chunks([b"a" * 5000, b"\xf1"])).endswith("añ")


def test_a_named_code_page_is_used_unless_there_is_a_mark():
    assert decode_text("Ток".encode("cp1251"), "cp1251") == "Ток"
    assert decode_text("Ток".encode("utf-8-sig"), "cp1251") == "Ток"


@pytest.mark.parametrize("name", ["klingon", "hex", "rot13", "idna", "punycode"])
def test_an_unknown_encoding_is_refused(name):
    with pytest.raises(InputError, match="not a text encoding"):
        decode_text(b"a", name)


@given(st.binary(max_size=700), st.integers(0, 700))
def test_any_bytes_decode_alike_wherever_they_are_cut(data, cut):
    assert "".join(decode_chunks([data[:cut], data[cut:]])) == decode_text(data)
