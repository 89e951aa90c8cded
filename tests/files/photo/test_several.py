"""Pictures one after another, as ffmpeg's image2pipe writes them, are refused. Other trailing bytes are not."""

import io

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image

from halm_cli.errors import FileError
from tests.files.support import assert_same, noise, notes_for, pixels_of, smooth

PILLOW = ["PNG", "JPEG", "BMP", "TIFF", "WEBP", "JPEG2000", "AVIF", "QOI", "GIF", "PPM", "TGA", "PCX", "SGI"]
OTHERS = {
    "j2k": lambda pixels: imagecodecs.jpeg2k_encode(pixels, codecformat="j2k"),
    "jxl": lambda pixels: imagecodecs.jpegxl_encode(pixels, usecontainer=False),
    "jxl in boxes": lambda pixels: imagecodecs.jpegxl_encode(pixels, usecontainer=True),
    "progressive": lambda pixels: coded(pixels, "JPEG", progressive=True, restart_marker_rows=1),
    "directory last": lambda pixels: coded(pixels, "TIFF", compression="tiff_lzw"),
}
REFUSAL = r"several pictures.*ffmpeg -i IN -f yuv4mpegpipe - \| halm denoise - - --stack time \| ffmpeg -i - OUT$"


def coded(pixels, format, **options):
    if format in OTHERS:
        return bytes(OTHERS[format](pixels))
    file = io.BytesIO()
    Image.fromarray(pixels).save(file, format, **options)
    return file.getvalue()


def opened(folder, *parts):
    (folder / "in").write_bytes(b"".join(parts))
    return pixels_of(folder / "in")


@pytest.mark.parametrize("format", [*PILLOW, *OTHERS])
def test_pictures_in_a_row_are_refused_with_the_command_for_a_video(tmp_path, format):
    with pytest.raises(FileError, match=REFUSAL):
        opened(tmp_path, coded(smooth(), format), coded(noise((24, 32, 3)), format))


def test_gif_frames_after_the_end_of_the_file_are_refused(tmp_path):
    data = coded(smooth(), "GIF", duration=40)
    with pytest.raises(FileError, match=REFUSAL):
        opened(tmp_path, data, data[data.index(b"!\xf9\x04") :])


def test_jpeg_frames_are_refused_with_padding_or_when_the_second_is_cut_short(tmp_path):
    data = coded(smooth(), "JPEG")
    for rest in (bytes(9) + data, data[:-40]):
        with pytest.raises(FileError, match=REFUSAL):
            opened(tmp_path, data, rest)


def test_photographs_in_a_row_are_refused_even_if_each_has_a_preview(tmp_path):
    data = coded(smooth(), "MPO", save_all=True, append_images=[Image.new("RGB", (8, 8))])
    with pytest.raises(FileError, match=REFUSAL):
        opened(tmp_path, data, data)


@pytest.mark.parametrize("trailer", [bytes(500), b"\nSent from my phone\n"], ids=["zeros", "text"])
@pytest.mark.parametrize("format", ["PNG", "JPEG", "BMP", "TIFF", "WEBP", "QOI", "GIF", "PPM", "TGA", "SGI", "jxl"])
def test_other_trailing_bytes_do_no_harm(tmp_path, format, trailer):
    data = coded(smooth(), format)
    assert_same(opened(tmp_path, data, trailer), opened(tmp_path, data))


def test_a_jpeg_opens_with_a_thumbnail_a_preview_or_a_full_size_picture_without_exif(tmp_path):
    exif, preview = Image.Exif(), coded(smooth(8, 8), "JPEG")
    exif[271] = "Maker"
    data = coded(smooth(), "JPEG", exif=exif.tobytes() + preview)
    expected = opened(tmp_path, data, bytes(99))
    assert not notes_for(tmp_path / "in", "out.png")
    for rest in (preview, preview[:30], coded(~smooth(), "JPEG")):
        assert_same(opened(tmp_path, data, rest), expected)
        assert "leaves out the attachments" in notes_for(tmp_path / "in", "out.png")


@pytest.mark.parametrize("options", [{}, {"tile": (16, 16)}])
def test_pixels_that_look_like_a_tiff_header_are_no_further_picture(tmp_path, options):
    pixels = np.zeros((16, 16), np.uint8)
    pixels[0, :4] = list(b"II*\0")
    tifffile.imwrite(tmp_path / "in.tif", pixels, **options)
    assert_same(pixels_of(tmp_path / "in.tif"), pixels)
