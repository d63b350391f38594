import pytest
from hypothesis import given
from hypothesis import strategies as st

from online_bci.errors import BciError
from online_bci.text import decode_field, decode_text

TEXT = 'unit = "µV"\nlabel = "Füße"\n'


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_every_marked_encoding_and_line_end(encoding, newline, caplog):
    assert decode_text(TEXT.replace("\n", newline).encode(encoding), "lab.toml") == TEXT
    assert not caplog.messages


def test_a_legacy_code_page_is_read_and_the_guess_is_shown(caplog):
    assert decode_text(TEXT.encode("cp1252"), "lab.toml") == TEXT
    (message,) = caplog.messages
    assert "lab.toml is not UTF-8" in message
    assert "line 1 gives 'unit = \"µV\"'" in message


@pytest.mark.parametrize(
    "content", [b"a\0\0b\n", TEXT.encode("utf-16")[:-1], b"caf\x81", b"\xc3\xa9\n\xe9"]
)
def test_what_is_no_text_is_refused(content):
    with pytest.raises(BciError, match=r"lab\.toml.*UTF-8"):
        decode_text(content, "lab.toml")


@given(st.binary(max_size=40))
def test_any_bytes_give_text_or_a_message(content):
    try:
        assert "\r" not in decode_text(content, "lab.toml")
    except BciError as error:
        assert "lab.toml" in str(error)


def test_a_header_field_in_either_encoding():
    assert decode_field("µV  ".encode()) == decode_field("µV\0\0".encode("latin-1")) == "µV"
