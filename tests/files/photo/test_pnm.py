import pytest

from halm_cli.errors import FileError
from tests.files.support import frames_of, pixels_of, rewritten, with_corner


@pytest.fixture
def source(tmp_path):
    return tmp_path / "in.pnm"


@pytest.mark.parametrize(
    ("data", "values", "white"),
    [
        (b"P4\n3 1\n\xa0", [0, 255, 0], None),
        (b"P5\n# made here\n2 1\n255\n\n#", [10, 35], None),
        (b"P5\n2 1\n15\n\x01\x0f", [1, 15], 15),
        (b"P5\n2 1\n1023\n\x03\xe8\x03\xe9", [1000, 1001], 1023),
        (b"P6\n1 1\n65535\n\x03\xe8\x03\xe9\xff\xff", [[1000, 1001, 65535]], None),
    ],
)
def test_binary_file_is_read_as_stored_and_comes_back_the_same(source, data, values, white):
    source.write_bytes(data)
    assert pixels_of(source).tolist() == [values]
    assert frames_of(source)[0].white == white
    assert rewritten(source).read_bytes() == data


@pytest.mark.parametrize(
    ("data", "values"),
    [
        (b"P1 3 1\n10 1", [0, 255, 0]),
        (b"P2\r\n2 # wide\r\n1 300\r\n7 # seven\r\n300", [7, 300]),
        (b"P3 1 1 255 1 2\n3\n", [[1, 2, 3]]),
    ],
)
def test_text_file_is_read(source, data, values):
    source.write_bytes(data)
    assert pixels_of(source).tolist() == [values]


def test_bitmap_with_grays_becomes_a_graymap(source):
    source.write_bytes(b"P4\n2 1\n\x80")
    assert rewritten(source, change=with_corner(9)).read_bytes() == b"P5\n2 1\n255\n\x09\xff"


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"P2 2 2 255 1 2 3   ", "truncated"),
        (b"P2 1 1 255 256", "outside 0–255"),
        (b"P5 1 1 0 \0", "maxval"),
        (b"P5 1 1 255 \0P5 1 1 255 \0", "several pictures"),
        (b"P2 1 1 255 0\nP2 1 1 255 0", "several pictures"),
    ],
)
def test_bad_file_is_refused(source, data, cause):
    source.write_bytes(data)
    with pytest.raises(FileError, match=cause):
        pixels_of(source)
