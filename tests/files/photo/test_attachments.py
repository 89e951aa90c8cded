"""Gain maps and the videos of motion photos, and lossy files in which nothing changes."""

import struct
from xml.etree import ElementTree

import imagecodecs
import numpy as np
import pytest
from PIL import Image
from PIL.JpegImagePlugin import JpegImageFile

from tests.files.support import loaded, noise, notes_for, rewritten, round_trip, run, saved, smooth

VIDEO = b"\0\0\0\x10ftypmp42\0\0\0\0" + noise(3000).tobytes()
XMP = b"""<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">
<rdf:Description xmlns:hdrgm="http://ns.adobe.com/hdr-gain-map/1.0/" xmlns:xmp="http://ns.adobe.com/xap/1.0/"
  xmlns:GCamera="http://ns.google.com/photos/1.0/camera/" xmlns:Container="http://ns.google.com/photos/1.0/container/"
  xmlns:Item="http://ns.google.com/photos/1.0/container/item/"
  hdrgm:Version="1.0" xmp:Rating="4" GCamera:MotionPhoto='1' GCamera:MicroVideoOffset="3016">
<GCamera:MotionPhotoVersion>1</GCamera:MotionPhotoVersion><hdrgm:Gamma/><xmp:Label>Red</xmp:Label>
<Container:Directory><rdf:Seq>
<rdf:li rdf:parseType="Resource"><Container:Item Item:Semantic="Primary" Item:Mime="image/jpeg"/></rdf:li>
<rdf:li rdf:parseType="Resource"><Container:Item Item:Semantic="MotionPhoto" Item:Length="3016"/></rdf:li>
</rdf:Seq></Container:Directory></rdf:Description></rdf:RDF></x:xmpmeta>"""


@pytest.fixture
def ultra_hdr(tmp_path):
    """Up to four times as bright as white."""
    if not imagecodecs.ULTRAHDR.available:
        pytest.skip("imagecodecs has no libultrahdr")
    light = np.dstack([4 * (smooth() / 255) ** 2, np.ones((24, 32))]).astype(np.float16)
    (tmp_path / "in.jpg").write_bytes(imagecodecs.ultrahdr_encode(light))
    return tmp_path / "in.jpg"


def index_of(path):
    with JpegImageFile(path) as image:
        return image._getmp()[0xB002]


def indexed_pictures(path):
    """The bytes of each picture, by Pillow's reading of the multi-picture index."""
    entries, data = index_of(path), path.read_bytes()
    starts = [entry["DataOffset"] and entry["DataOffset"] + data.index(b"MPF\0") + 4 for entry in entries]
    return [data[start : start + entry["Size"]] for start, entry in zip(starts, entries, strict=True)]


@pytest.mark.parametrize("quality", [70, 100])
def test_ultra_hdr_keeps_its_gain_map_and_its_highlights(ultra_hdr, quality):
    result = rewritten(ultra_hdr, quality=quality)
    main, gain_map = indexed_pictures(result)
    assert main + gain_map == result.read_bytes() != ultra_hdr.read_bytes()
    assert gain_map == indexed_pictures(ultra_hdr)[1]
    before, after = (imagecodecs.ultrahdr_decode(path.read_bytes()).astype(float) for path in (ultra_hdr, result))
    assert after.max() > 2
    assert np.abs(after - before).mean() < 0.03


@pytest.mark.parametrize("place", ["before", "after"])
def test_the_index_holds_when_a_segment_before_or_after_it_is_dropped(tmp_path, place):
    source = saved(tmp_path / "in.jpg", smooth(), format="MPO", save_all=True, append_images=[Image.new("L", (8, 8))])
    preview, data, signed = indexed_pictures(source)[1], source.read_bytes(), b"\xff\xeb\0\x06JPxx"
    if place == "before":
        source.write_bytes(data[:2] + signed + data[2:])
    else:
        offset = index_of(source)[1]["DataOffset"]
        old, new = (struct.pack("<II", len(preview), offset + more) for more in (0, len(signed)))
        source.write_bytes(data.replace(old, new).replace(b"\xff\xdb", signed + b"\xff\xdb", 1))
    result = rewritten(source, change=np.invert)
    main, kept = indexed_pictures(result)
    assert (kept, main + kept) == (preview, result.read_bytes())
    assert signed not in main


def samsung_trailer():
    block = struct.pack("<2xHI", 0xA30, 16) + b"MotionPhoto_Data" + VIDEO
    return block + struct.pack("<4sII2xHIII4s", b"SEFH", 106, 1, 0xA30, len(block), len(block), 24, b"SEFT")


@pytest.mark.parametrize(("xmp", "trailer"), [(XMP, VIDEO), (b"", samsung_trailer())], ids=["Google", "Samsung"])
def test_a_motion_photo_keeps_its_video(tmp_path, xmp, trailer):
    source = saved(tmp_path / "in.jpg", smooth(), xmp=xmp)
    source.write_bytes(source.read_bytes() + trailer)
    result = rewritten(source, change=np.invert)
    assert result.read_bytes().endswith(b"\xff\xd9" + trailer)
    assert loaded(result).info.get("xmp", b"") == xmp
    assert np.abs(np.asarray(loaded(result)) - (~smooth()).astype(int)).mean() < 3
    assert "leaves out the attachments" in notes_for(source, "out.tif")


@pytest.mark.parametrize("way", ["jpg png", "jpg tif", "jpg webp", "avif jpg"])
def test_another_format_keeps_the_xmp_but_for_what_declares_attachments(tmp_path, way):
    source, name = saved(tmp_path / f"in.{way.split()[0]}", smooth(), xmp=XMP), f"out.{way.split()[1]}"
    assert notes_for(source, name).count("the attachments") == 1
    xmp = loaded(rewritten(source, name)).info["xmp"]
    description = ElementTree.fromstring(xmp)[0][0]
    assert (list(description.attrib.values()), [child.text for child in description]) == (["4"], ["Red"])
    assert b"hdr-gain-map" not in xmp


def test_extended_xmp_stays_in_a_jpeg_and_is_named_where_it_is_lost(tmp_path):
    content = b"http://ns.adobe.com/xmp/extension/\0" + bytes(40) + b"<GDepth:Data/>"
    segment = struct.pack(">2sH", b"\xff\xe1", len(content) + 2) + content
    source = saved(tmp_path / "in.jpg", smooth(), extra=segment)
    assert segment in rewritten(source, change=np.invert).read_bytes()
    assert "leaves out the extended XMP" in notes_for(source, "out.png")


@pytest.mark.parametrize("suffix", ["jpg", "webp", "avif"])
def test_a_lossy_file_is_copied_unless_a_pixel_changes_or_a_quality_is_given(tmp_path, suffix):
    exif = Image.Exif()
    exif[274] = 6
    source, target = saved(tmp_path / f"in.{suffix}", smooth(), exif=exif, quality=60), tmp_path / f"out.{suffix}"
    (note,) = round_trip(source, target)["notes"]
    assert "copied" in note
    assert target.read_bytes() == source.read_bytes()
    assert rewritten(source, quality=95).read_bytes() != source.read_bytes()

    def one_step(pixels):
        pixels[-1, -1, -1] ^= 1
        return pixels

    assert rewritten(source, change=one_step).read_bytes() != source.read_bytes()


def test_a_denoised_jpeg_is_not_taken_for_unchanged(tmp_path):
    source = saved(tmp_path / "in.jpg", smooth() + noise((24, 32, 3), top=30), quality=100)
    assert not [note for note in run(source, tmp_path / "out.jpg", sigma=0.04)["notes"] if "copied" in note]
    assert (tmp_path / "out.jpg").read_bytes() != source.read_bytes()
