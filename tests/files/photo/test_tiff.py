from types import SimpleNamespace

import numpy as np
import pytest
import tifffile
from PIL import Image

from halm_cli.errors import FileError
from halm_cli.files.photo.tiff import reader
from tests.files.support import (
    assert_same,
    frames_of,
    loaded,
    noise,
    notes_for,
    pixels_of,
    rewritten,
    saved,
    smooth,
    with_corner,
)


@pytest.fixture
def source(tmp_path):
    return tmp_path / "in.tif"


def form_of(path):
    with tifffile.TiffFile(path) as file:
        page = file.pages[0]
        storage = (page.compression, page.predictor, page.planarconfig, page.tile)
        return (
            file.byteorder,
            file.is_bigtiff,
            page.photometric,
            page.bitspersample,
            page.extrasamples,
            storage,
        )


@pytest.mark.parametrize("dtype", ["uint8", "int8", "uint16", "int16", "uint32", "float16", "float32", "float64"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"byteorder": ">", "compression": "lzw", "predictor": True},
        {"compression": "zstd", "predictor": True, "tile": (16, 32)},
        {"compression": "zlib", "planarconfig": "separate", "bigtiff": True},
        {"compression": "packbits"},
        {"compression": "lzma", "tile": (16, 16), "planarconfig": "separate", "byteorder": ">"},
    ],
)
def test_type_and_storage_are_kept(source, dtype, options):
    pixels = noise((20, 37, 3), dtype)
    stored = np.moveaxis(pixels, 2, 0) if "planarconfig" in options else pixels
    tifffile.imwrite(source, stored, photometric="rgb", **options)
    assert_same(pixels_of(source), pixels)
    result = rewritten(source)
    assert_same(tifffile.imread(result), stored)
    assert form_of(result) == form_of(source)


@pytest.mark.parametrize("compression", ["raw", "tiff_lzw", "packbits", "tiff_adobe_deflate"])
def test_libtiff_reads_an_output_of_many_strips(source, compression):
    pixels = noise((1100, 2000), top=1)
    assert_same(np.asarray(loaded(rewritten(saved(source, pixels, compression=compression)))), pixels)


def test_libtiff_undoes_the_float_predictor(source):
    pixels = noise((9, 11), "float32")
    tifffile.imwrite(source, pixels, compression="zlib", predictor=True)
    assert_same(np.asarray(loaded(rewritten(source))), pixels)


def test_twelve_bits_stay_twelve_and_are_stretched_for_png(source):
    tifffile.imwrite(source, np.uint16([[0xABC, 0x0FFF, 0, 0]]).byteswap(), metadata=None)
    with tifffile.TiffFile(source, mode="r+b") as file:
        file.pages[0].tags["BitsPerSample"].overwrite(12)
        file.pages[0].tags["StripByteCounts"].overwrite(6)
    values = np.uint16([[0x0AB, 0xC0F, 0xFF0, 0]])
    assert frames_of(source)[0].white == 4095
    assert_same(pixels_of(source), values)
    assert_same(tifffile.imread(rewritten(source)), values)
    assert form_of(rewritten(source)) == form_of(source)
    assert pixels_of(rewritten(source, "out.png", with_corner(4095))).tolist() == [[65535, 49403, 65295, 0]]
    assert "0–4095 are stretched" in notes_for(source, "out.png")


def test_jpeg_compression_is_not_applied_again(source):
    tifffile.imwrite(source, smooth(), compression="jpeg")
    assert frames_of(source)[0].rgb
    assert np.abs(pixels_of(source) - smooth().astype(int)).mean() < 3
    assert_same(np.asarray(loaded(rewritten(source))), pixels_of(source))
    assert "Deflate" in notes_for(source, "out.tif")


def test_min_is_white_is_read_as_it_looks(source):
    tifffile.imwrite(source, np.uint16([[0, 1000]]), photometric="miniswhite")
    assert pixels_of(source).tolist() == [[65535, 64535]]
    assert tifffile.imread(rewritten(source)).tolist() == [[0, 1000]]
    assert form_of(rewritten(source)) == form_of(source)


@pytest.mark.parametrize(("photometric", "values"), [("minisblack", [255, 0]), ("miniswhite", [0, 255])])
def test_bilevel_stays_bilevel_until_it_has_grays(source, photometric, values):
    tifffile.imwrite(source, np.array([[True, False]]), photometric=photometric)
    assert pixels_of(source).tolist() == [values]
    assert_same(tifffile.imread(rewritten(source)), np.array([[True, False]]))
    assert np.asarray(loaded(rewritten(source, change=with_corner(100)))).tolist() == [[100, values[1]]]


@pytest.mark.parametrize("decoders", [tifffile.TIFF.DECOMPRESSORS, {1, 8}], ids=["installed", "without fax"])
@pytest.mark.parametrize("compression", ["group3", "group4", "tiff_ccitt"])
def test_fax_compression_is_read(source, monkeypatch, compression, decoders):
    monkeypatch.setattr(reader, "TIFF", SimpleNamespace(DECOMPRESSORS=decoders))
    bits = noise((9, 21)) > 128
    assert_same(np.asarray(loaded(rewritten(saved(source, bits, compression=compression)))), bits)


def test_palette_keeps_its_indices_even_where_colours_repeat(source):
    table, indices = np.tile(noise((3, 128), "uint16"), 2), noise((6, 7))
    tifffile.imwrite(source, indices, colormap=table)
    colours = (table.T >> 8).astype(np.uint8)[indices]
    assert_same(pixels_of(source), colours)
    assert_same(tifffile.imread(rewritten(source)), indices)
    assert_same(tifffile.imread(rewritten(source, change=with_corner(1))), with_corner(1)(colours))


def test_palette_with_alpha_is_rgba(source):
    image = Image.fromarray(smooth()).quantize(7).convert("PA")
    image.putalpha(Image.fromarray(noise((24, 32))))
    saved(source, image)
    assert_same(pixels_of(source), np.asarray(image.convert("RGBA")))
    assert_same(tifffile.imread(rewritten(source)), tifffile.imread(source))


def test_premultiplied_colours_are_read_straight_and_stored_back(source):
    stored = np.uint8([[[10, 20, 51, 51], [9, 9, 200, 100], [5, 6, 7, 0]]])
    tifffile.imwrite(source, stored, extrasamples=["assocalpha"])
    assert pixels_of(source)[0, 0].tolist() == [50, 100, 255, 51]
    assert_same(tifffile.imread(rewritten(source)), stored)
    changed = rewritten(source, change=with_corner([100, 0, 200, 51]))
    assert tifffile.imread(changed)[0, 0].tolist() == [20, 0, 40, 51]
    assert form_of(changed) == form_of(source)


def test_alpha_is_read_last_wherever_it_is_stored(source):
    stored = noise((4, 5, 5))
    extras = ["unassalpha", "unspecified"]
    tifffile.imwrite(source, stored, photometric="rgb", planarconfig="contig", extrasamples=extras)
    assert frames_of(source)[0].alpha
    assert_same(pixels_of(source), stored[..., [0, 1, 2, 4, 3]])
    assert_same(tifffile.imread(rewritten(source)), stored)


def test_lab_chroma_does_not_wrap_at_neutral(source):
    stored = np.uint8([[[50, 255, 1]]])
    tifffile.imwrite(source, stored, photometric="cielab")
    assert pixels_of(source).tolist() == [[[50, 127, 129]]]
    assert_same(tifffile.imread(rewritten(source)), stored)
    with pytest.raises(FileError, match="CIELAB"):
        rewritten(source, "out.png")


def test_unknown_tags_are_copied(source):
    tifffile.imwrite(source, noise((4, 5)), extratags=[(33550, "d", 3, (0.5, 0.25, 0)), (65000, "s", 0, "mine")])
    with tifffile.TiffFile(rewritten(source)) as file:
        assert file.pages[0].tags[33550].value == (0.5, 0.25, 0)
        assert file.pages[0].tags[65000].value == "mine"


def test_transparency_mask_is_copied_and_is_not_a_frame(source):
    mask = noise((4, 5)) > 128
    tifffile.imwrite(source, noise((4, 5)), metadata=None)
    tifffile.imwrite(source, mask, photometric="mask", subfiletype=4, metadata=None, append=True)
    assert len(frames_of(source)) == 1
    assert_same(tifffile.imread(rewritten(source, change=with_corner(7)), key=1), mask)


def test_page_with_too_few_strips_is_not_padded(source):
    tifffile.imwrite(source, noise((8, 8)), rowsperstrip=2, compression="zlib", metadata=None)
    with tifffile.TiffFile(source, mode="r+b") as file:
        file.pages[0].tags["ImageLength"].overwrite(12)
    with pytest.raises(FileError, match="truncated"):
        pixels_of(source)


@pytest.mark.parametrize(
    ("pixels", "options", "cause"),
    [
        (np.zeros((4, 4), "complex64"), {}, "complex"),
        (np.zeros((5, 16, 16), "uint8"), {"volumetric": True, "tile": (16, 16)}, "volume"),
        (np.zeros((4, 4), "uint16"), {"extratags": [(50706, "B", 4, (1, 4, 0, 0))]}, "camera raw"),
    ],
)
def test_unsupported_kinds_are_refused_by_name(source, pixels, options, cause):
    tifffile.imwrite(source, pixels, **options)
    with pytest.raises(FileError, match=cause):
        frames_of(source)
