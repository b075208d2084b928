import pytest

from dbs_protocol.errors import InputError
from dbs_protocol.system.encoding import read_text

TEXT = "Zeit;Größe (µV)\n0,001;2\n"


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding",
    "utf-8 utf-8-sig utf-16 utf-16-le utf-16-be utf-32 utf-32-le utf-32-be cp1252".split(),  # noqa: SIM905
)
def test_every_encoding_gives_the_same_text(tmp_path, encoding, newline):
    path = tmp_path / "a.txt"
    path.write_bytes(TEXT.replace("\n", newline).encode(encoding))
    assert read_text(path) == TEXT


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "empty"),
        (b"\xef\xbb\xbf \n", "empty"),
        (bytes(range(256)), "not a text file"),
        (TEXT.encode("utf-16")[:-1], "UTF-16 is damaged"),
    ],
)
def test_what_is_not_text_is_refused(tmp_path, data, cause):
    path = tmp_path / "a.txt"
    path.write_bytes(data)
    with pytest.raises(InputError, match=cause):
        read_text(path)


def test_a_wrong_path_is_refused(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        read_text(tmp_path / "absent.txt")
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path)
