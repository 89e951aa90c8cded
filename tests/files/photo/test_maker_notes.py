"""Most maker notes hold offsets from the start of the EXIF block or TIFF file, so they must not move."""

import io
import struct

import pytest
from PIL import Image

from halm_cli.files.photo.ifd import EXIF_IFD, MAKER_NOTE, DirectoryReader
from tests.files.support import loaded, notes_for, rewritten, saved, smooth


def note_at(offset):
    """One text, which the note finds by its offset."""
    return struct.pack("<HHHII4x", 1, 6, 2, 12, offset + 18) + b"Our camera\0\0"


def exif_with(note, offset):
    main = struct.pack("<2sHIHHHII4x", b"II", 42, 8, 1, EXIF_IFD, 4, 1, 26)
    return (main + struct.pack("<HHHII4x", 1, MAKER_NOTE, 7, len(note), offset)).ljust(offset, b"\0") + note


def text_in(path):
    block = path.read_bytes() if path.suffix == ".tif" else loaded(path).info["exif"].removeprefix(b"Exif\0\0")
    note = DirectoryReader(io.BytesIO(block)).first().children[EXIF_IFD][0].raw(MAKER_NOTE)
    (offset,) = struct.unpack_from("<I", note, 10)
    return block[offset : offset + 10]


@pytest.mark.parametrize("way", ["tif", "webp", "png", "tif tif", "tif jpg", "tif webp tif png"])
def test_a_maker_note_stays_valid(tmp_path, way):
    path = saved(tmp_path / "in.jpg", smooth(), exif=b"Exif\0\0" + exif_with(note_at(700), 700), dpi=(300, 300))
    for step, suffix in enumerate(way.split()):
        path = rewritten(path, f"{step}.{suffix}")
        assert text_in(path) == b"Our camera"
        assert loaded(path).size == (32, 24)


@pytest.mark.parametrize(("name", "offset"), [("out.jpg", 70_000), ("out.tif", 2_000_000)])
def test_one_that_lies_too_far_in_is_left_out_with_a_note(tmp_path, name, offset):
    source = rewritten(saved(tmp_path / "in.png", smooth(), exif=exif_with(note_at(offset), offset)), "in.tif")
    assert "maker note" in notes_for(source, name)
    with Image.open(rewritten(source, name)) as image:
        assert MAKER_NOTE not in image.getexif().get_ifd(EXIF_IFD)


def test_one_with_offsets_of_its_own_may_move(tmp_path):
    note = b"Nikon\0\2\x10\0\0II*\0"
    source = rewritten(saved(tmp_path / "in.png", smooth(), exif=exif_with(note, 70_000)), "in.tif")
    assert loaded(rewritten(source, "out.jpg")).getexif().get_ifd(EXIF_IFD)[MAKER_NOTE] == note
