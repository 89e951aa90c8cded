import os
import tracemalloc

import numpy as np
import pytest
import tifffile

from halm_cli import __version__
from halm_cli.errors import FileError
from halm_cli.files import open_picture
from halm_cli.files.photo.tiff import writer
from tests.files.support import assert_same, frames_of, noise, notes_for, pixels_of, planes_of, rewritten
from tests.systems import needs_posix

RECORD = f"halm (version {__version__})"


@pytest.fixture
def source(tmp_path):
    return tmp_path / "in.tif"


def series_of(path):
    with tifffile.TiffFile(path) as file:
        return [
            (series.kind, level.axes, level.dtype, level.asarray().tolist())
            for series in file.series
            for level in series.levels
        ]


def to_float(pixels):
    return pixels / np.float32(65535)


@pytest.mark.parametrize("kind", [{"imagej": True}, {"ome": True}, {}])
def test_hyperstack_keeps_axes_and_calibration(source, kind):
    array = noise((2, 4, 3, 5, 6), "uint16")
    metadata = {"axes": "TZCYX", "spacing": 0.5, "unit": "um", "PhysicalSizeZ": 0.5}
    tifffile.imwrite(source, array, photometric="minisblack", resolution=(4, 8), metadata=metadata, **kind)
    assert [(frame.channel, frame.rgb) for frame in frames_of(source)] == [
        (0, False),
        (1, False),
        (2, False),
    ] * 8
    assert_same(np.array(planes_of(source)), array.reshape(-1, 5, 6))
    result = rewritten(source)
    assert series_of(result) == series_of(source)
    with tifffile.TiffFile(source) as before, tifffile.TiffFile(result) as after:
        assert after.pages[0].description.replace(f"; {RECORD}", "") == before.pages[0].description
        assert after.pages[0].resolution == (4, 8)
        assert after.series[0].dataoffset, "ImageJ needs the planes without gaps"
    assert_same(np.load(rewritten(source, "out.npy")), array)


def test_three_slices_stored_as_planar_rgb_are_not_rgb(source):
    array = noise((3, 5, 6))
    tifffile.imwrite(source, array, photometric="rgb", planarconfig="separate", metadata={"axes": "ZYX"})
    assert not frames_of(source)[0].rgb
    assert series_of(rewritten(source)) == series_of(source)


def test_appended_pages_of_any_size_and_type_are_all_frames(source):
    pages = [noise((5, 6)), noise((3, 4, 3), "uint16"), noise((5, 6)) // 2]
    for number, page in enumerate(pages):
        tifffile.imwrite(source, page, append=True, metadata=None, description=f"page {number}")
    assert [frame.channel for frame in frames_of(source)] == [0, 1, 0]
    with tifffile.TiffFile(rewritten(source)) as file:
        assert [page.description for page in file.pages] == ["page 0", "page 1", "page 2"]
        for page, expected in zip(file.pages, pages, strict=True):
            assert_same(page.asarray(), expected)
    with pytest.raises(FileError, match="different sizes"):
        rewritten(source, "out.npy")


def test_every_series_and_pyramid_level_is_processed(source):
    array = noise((2, 32, 32))
    with tifffile.TiffWriter(source, ome=True) as file:
        file.write(array, subifds=2, tile=(16, 16), metadata={"axes": "CYX"})
        file.write(array[:, ::2, ::2], subfiletype=1, tile=(16, 16))
        file.write(array[:, ::4, ::4], subfiletype=1, tile=(16, 16))
        file.write(noise((7, 9, 3)))
    assert len({frame.channel for frame in frames_of(source)}) == 7
    inverted = rewritten(source, change=np.invert)
    assert_same(tifffile.imread(inverted, level=2), ~array[:, ::4, ::4])
    assert series_of(rewritten(inverted, "back.tif", np.invert)) == series_of(source)


@pytest.mark.parametrize("imagej", [True, False])
def test_planes_without_directories_are_all_frames(source, imagej):
    array = noise((5, 2, 6, 7), "uint16")
    tifffile.imwrite(source, array, imagej=imagej, truncate=True, byteorder=">", metadata={"axes": "ZCYX"})
    assert [frame.channel for frame in frames_of(source)] == [0, 1] * 5
    assert series_of(rewritten(source)) == series_of(source)
    source.write_bytes(source.read_bytes()[:-100])
    with pytest.raises(FileError, match="truncated"):
        frames_of(source)


@pytest.mark.parametrize("imagej", [True, False])
def test_large_output_is_bigtiff_except_for_imagej(source, monkeypatch, imagej):
    monkeypatch.setattr(writer, "_CLASSIC_BYTES", 100)
    tifffile.imwrite(source, noise((5, 6, 7)), imagej=imagej, metadata={"axes": "ZYX"})
    assert series_of(rewritten(source)) == series_of(source)
    with tifffile.TiffFile(rewritten(source)) as file:
        assert (file.is_bigtiff, len(file.pages)) == ((False, 1) if imagej else (True, 5))


def test_imagej_display_table_is_not_a_palette(source):
    table = np.outer([0, 257, 0], np.arange(256)).astype(np.uint16)
    tifffile.imwrite(source, noise((5, 6, 7)), imagej=True, colormap=table)
    assert_same(np.array(planes_of(source)), noise((5, 6, 7)))
    with tifffile.TiffFile(rewritten(source, change=np.invert)) as file:
        assert_same(file.pages[0].colormap, table)


def test_one_page_that_outgrows_its_palette_changes_the_whole_stack(source):
    bits = np.zeros((2, 6, 7), bool)
    bits[1] = True
    tifffile.imwrite(source, bits, photometric="minisblack")
    assert_same(tifffile.imread(rewritten(source, change=lambda pixels: pixels // 2)), bits * np.uint8(127))


def test_new_type_is_declared_in_ome_metadata(source):
    array = noise((2, 5, 6), "uint16")
    tifffile.imwrite(source, array, ome=True, metadata={"axes": "ZYX", "SignificantBits": 12})
    with tifffile.TiffFile(rewritten(source, change=to_float, dtype="float32")) as file:
        assert_same(file.asarray(), to_float(array))
        assert 'Type="float"' in file.ome_metadata
        assert 'SignificantBits="32"' in file.ome_metadata


def test_new_type_drops_imagej_display_ranges_and_nothing_else(source):
    metadata = {"axes": "CYX", "min": 0, "max": 9, "Ranges": (0.0, 9.0, 0.0, 9.0), "Labels": ["a", "b"]}
    tifffile.imwrite(source, noise((2, 5, 6), "uint16"), imagej=True, metadata=metadata)
    with tifffile.TiffFile(rewritten(source, change=to_float, dtype="float32")) as file:
        assert file.imagej_metadata["Labels"] == ["a", "b"]
        assert not {"min", "max", "Ranges"} & set(file.imagej_metadata)
    with pytest.raises(FileError, match="cannot store float64"):
        rewritten(source, dtype="float64")


def write_ome(path, *files):
    planes = "".join(
        f'<TiffData FirstZ="{z}" IFD="0"><UUID FileName="{name}">urn:uuid:{z}</UUID></TiffData>'
        for z, name in enumerate(files)
    )
    xml = (
        '<?xml version="1.0"?><OME UUID="urn:uuid:0"><Image ID="Image:0"><Pixels DimensionOrder="XYZCT" '
        f'Type="uint8" SizeX="6" SizeY="5" SizeZ="{len(files)}" SizeC="1" SizeT="1">'
        f"{planes}</Pixels></Image></OME>"
    )
    tifffile.imwrite(path, noise((5, 6)), description=xml, metadata=None)
    return xml


def test_ome_output_does_not_point_back_at_the_noisy_file(source):
    xml = write_ome(source, "in.tif")
    expected = xml.replace('<UUID FileName="in.tif">urn:uuid:0</UUID>', "").replace("<OME", f'<OME Creator="{RECORD}"')
    assert tifffile.tiffcomment(rewritten(source)) == expected


def test_an_ome_file_whose_references_have_no_name_is_mended(source):
    xml = write_ome(source, "in.tif")
    tifffile.tiffcomment(source, xml.replace(' FileName="in.tif"', ""))
    assert "<UUID" not in tifffile.tiffcomment(rewritten(source))


@pytest.mark.parametrize(("missing", "stacked"), [((3, 1), 3), ((2, 0), 2), ((0, 1), 0)])
def test_a_missing_ome_plane_ends_the_stack_and_is_not_closed_up(source, missing, stacked):
    places = [place for place in np.ndindex(4, 2) if place != missing]
    planes = "".join(f'<TiffData FirstZ="{z}" FirstC="{c}" IFD="{k}"/>' for k, (z, c) in enumerate(places))
    xml = (
        '<?xml version="1.0"?><OME><Image ID="Image:0"><Pixels DimensionOrder="XYCZT" Type="uint8" '
        f'SizeX="6" SizeY="5" SizeZ="4" SizeC="2" SizeT="1">{planes}</Pixels></Image></OME>'
    )
    tifffile.imwrite(source, noise((7, 5, 6)), description=xml, metadata=None)
    with open_picture(str(source)) as picture:
        found = [(stack.axes, stack.frames.tolist()) for stack in picture.stacks]
        assert "1 of the planes" in picture.notes[0]
    assert found == [("ZC", [[0, 1], [2, 3], [4, 5]][:stacked])] * bool(stacked)


@needs_posix("a FIFO")
def test_the_other_files_of_an_ome_set_are_never_opened(source, monkeypatch):
    monkeypatch.chdir(source.parent)
    write_ome(source, "in.tif", "other.tif")
    os.mkfifo("other.tif")  # Opening it would wait for ever.
    assert_same(pixels_of(source), noise((5, 6)))
    assert '<UUID FileName="other.tif">' in tifffile.tiffcomment(rewritten(source))


def test_one_file_of_an_ome_set_is_read_alone(source):
    write_ome(source, "in.tif", "other.tif")
    assert len(frames_of(source)) == 1
    assert "one of a set" in notes_for(source, "out.tif")


@pytest.mark.parametrize("suffix", [".tif", ".npy"])
def test_memory_does_not_grow_with_depth(tmp_path, suffix):
    array, source = np.zeros((64, 512, 512), np.uint8), tmp_path / f"in{suffix}"
    (np.save if suffix == ".npy" else tifffile.imwrite)(source, array)
    rewritten(source)
    tracemalloc.start()
    try:
        rewritten(source)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * array[0].nbytes
