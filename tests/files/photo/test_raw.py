import io
import struct

import numpy as np
import pytest
import rawpy
import tifffile
from PIL import Image, TiffImagePlugin

from benchmarks import raw as simulated
from halm_cli.errors import FileError
from halm_cli.files.photo import exif
from halm_cli.files.photo.ifd import (
    ASCII,
    BYTE,
    EXIF_IFD,
    LONG,
    MAKER_NOTE,
    RATIONAL,
    SHORT,
    SUB_IFDS,
    UNDEFINED,
    Directory,
    DirectoryWriter,
    start_file,
)
from halm_cli.files.photo.raw import _main_directory
from tests.files.support import assert_same, frames_of, pixels_of, planes_of, run
from tests.support import halm, psnr, refusal, sample, without

pytestmark = pytest.mark.usefixtures("here")

PHOTO = sample("astronaut")[40:136, 60:188]
SCENE = simulated.through_lens(PHOTO)
BLACK, WHITE, ISO = 256, 4095, 34855
ASTRAY = b"\0" * 60  # LibRaw makes nothing of this maker note.


def counts(light, full_well=400):
    noisy = np.random.default_rng(0).poisson(light * full_well) / full_well
    return np.rint(BLACK + noisy * (WHITE - BLACK)).clip(0, WHITE).astype(np.uint16)


LIGHT = 0.7 * simulated.on_sensor(SCENE)
CLEAN, NOISY = BLACK + LIGHT * (WHITE - BLACK), counts(LIGHT)


def fractions(*values):
    return np.array([(round(value * 10000), 10000) for value in np.ravel(values)], "<i4").tobytes()


def page(stream, pixels, photometric, tags):
    directory, data = Directory("<"), pixels.tobytes()
    samples = pixels.shape[2] if pixels.ndim == 3 else 1
    layout = {254: 0, 256: pixels.shape[1], 257: len(pixels), 273: stream.tell(), 278: len(pixels), 279: len(data)}
    coding = {258: [8 * pixels.itemsize] * samples, 259: [1], 262: [photometric], 277: [samples]}
    for code, value in ({code: (LONG, [own]) for code, own in layout.items()} | tags).items():
        directory.put(code, *value)
    for code in coding.keys() - tags.keys():
        directory.put(code, SHORT, coding[code])
    stream.write(data)
    return directory


def camera_file(name, mosaics, main, own, photometric=32803, note=ASTRAY):
    """As cameras write them: a preview first, and the mosaic below it."""
    own = {33421: (SHORT, [2, 2]), 33422: (BYTE, [0, 1, 1, 2])} | own
    with open(name, "wb") as stream:
        start_file(stream, [])
        first, shot = page(stream, np.zeros((24, 32, 3), np.uint8), 2, {254: (LONG, [1])} | main), Directory("<")
        shot.put(ISO, SHORT, [6400])
        shot.put(MAKER_NOTE, UNDEFINED, b"Apple iOS\0" + note)
        first.children = {EXIF_IFD: [shot], SUB_IFDS: [page(stream, each, photometric, own) for each in mosaics]}
        DirectoryWriter(stream, "<").write_file([first])
    return name


COLOUR = {
    50706: (BYTE, [1, 4, 0, 0]),
    50708: (ASCII, b"Simulated\0"),
    50721: (10, fractions(simulated.CAMERA_FROM_XYZ)),
    50728: (RATIONAL, fractions(simulated.NEUTRAL)),
    50778: (SHORT, [21]),
}
LEVELS = {50714: (SHORT, [BLACK]), 50717: (SHORT, [WHITE])}


def dng(name="in.dng", mosaic=NOISY, main=None, own=None, **options):
    return camera_file(name, [mosaic], COLOUR | (main or {}), LEVELS | (own or {}), **options)


def nef(name="in.nef", mosaic=NOISY, model=b"NIKON D750", main=None, own=None):
    names = {271: (ASCII, b"NIKON CORPORATION\0"), 272: (ASCII, model + b"\0")}
    return camera_file(name, [mosaic], names | (main or {}), own or {})


def sensor(name):
    return rawpy.imread(name).raw_image.copy()


def developed(name, **options):
    return rawpy.imread(name).postprocess(adjust_maximum_thr=0, no_auto_bright=True, **options).astype(int)


def tags_of(name):
    with open(name, "rb") as file:
        return exif.parse(file.read())


@pytest.mark.parametrize("make", [dng, nef])
def test_the_mosaic_is_denoised(make):
    report = run(make(), "out.dng")
    assert (report["parameters"]["color"], report["parameters"]["noise"]) == ("bayer", "poisson")
    assert psnr(sensor("out.dng") / WHITE, CLEAN / WHITE) > psnr(NOISY / WHITE, CLEAN / WHITE) + 4


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("pattern", [[0, 1, 1, 2], [1, 2, 0, 1]])
def test_a_cameras_file_and_its_dng_develop_alike(orientation, pattern):
    name = nef(mosaic=8 * NOISY, main={274: (SHORT, [orientation])}, own={33422: (BYTE, pattern)})
    notes = run(name, "out.dng", strength=0)["notes"]
    assert "that of daylight is used" in notes[0]
    written, old = tags_of("out.dng"), rawpy.imread(name)
    stated = old.camera_white_level_per_channel[0] - old.black_level_per_channel[0]
    assert np.abs(developed("out.dng", use_camera_wb=True) - developed(name, user_sat=stated)).max() <= 1
    assert (written.integer(274, 0), written.raw(272)) == (orientation, b"NIKON D750\0")
    assert written.children[EXIF_IFD][0].integer(ISO, 0) == 6400
    assert written.raw(50740).endswith(ASTRAY)
    assert not written.children[EXIF_IFD][0].find(MAKER_NOTE)


def test_each_colour_keeps_its_black_level():
    nef(own={33422: (BYTE, [1, 2, 0, 1]), 50713: (SHORT, [2, 2]), 50714: (SHORT, [250, 260, 270, 280])})
    run("in.nef", "out.dng", strength=0)
    assert tags_of("out.dng").integers(50714) == [250, 260, 270, 280]


@pytest.mark.parametrize(("crop", "shape"), [([120, 64], (64, 120, 3)), ([126, 94], (96, 128, 3))])
def test_the_cameras_crop_is_kept_unless_it_only_trims_the_edge(crop, shape):
    names = {271: (ASCII, b"SONY\0"), 272: (ASCII, b"ILCE-7M3\0")}
    camera_file("in.arw", [4 * NOISY], names, {50719: (LONG, [2, 2]), 50720: (LONG, crop)})
    run("in.arw", "out.png", strength=0)
    assert pixels_of("out.png").shape == shape


def test_a_dng_keeps_all_that_decides_its_look():
    main = {50722: (10, fractions(np.eye(3))), 50779: (SHORT, [17]), 50964: (10, fractions(np.eye(3)))}
    main |= {50730: (10, fractions(0.35)), 274: (SHORT, [6])}
    own = {50713: (SHORT, [2, 2]), 50714: (RATIONAL, fractions(250.5, 251, 252, 253)), 51009: (UNDEFINED, bytes(4))}
    own |= {50829: (LONG, [4, 8, 92, 128]), 50719: (RATIONAL, fractions(2, 4)), 50720: (SHORT, [100, 80])}
    run(dng(main=main | {50972: (BYTE, bytes(16))}, own=own), "out.dng")
    old, new = tags_of("in.dng"), tags_of("out.dng")
    assert all(new.find(code) == old.find(code) for code in COLOUR | main)
    assert all(new.find(code) == old.children[SUB_IFDS][0].find(code) for code in own)
    assert new.children[EXIF_IFD][0].tags == old.children[EXIF_IFD][0].tags
    assert not new.find(50972)  # The digest of the old pixels.
    changed = sensor("out.dng") != NOISY
    assert changed[4:92, 8:].mean() > 0.9
    assert changed.sum() == changed[4:92, 8:].sum()
    run("in.dng", "out.png")
    assert pixels_of("out.png").shape == (80, 100, 3)


def test_a_linearisation_table_is_applied_once():
    table = np.rint(np.linspace(0, 1, 256) ** 2 * WHITE).astype(int)
    stored = np.rint(np.sqrt(NOISY / WHITE) * 255).astype(np.uint8)
    run(dng(mosaic=stored, own={50712: (SHORT, table.tolist())}), "out.dng", strength=0)
    np.testing.assert_array_equal(sensor("out.dng"), table[stored])


@pytest.mark.parametrize(("make", "clips_at"), [(dng, WHITE), (nef, 48000)])
def test_clipped_highlights_stay_clipped_and_hot_pixels_go(make, clips_at):
    light = LIGHT.copy()
    light[20:50, 30:80] = light[80, 100] = 2
    light[70:80, 90:110] = light[81:90, 90:110] = light[80, 90:100] = light[80, 101:110] = 0.02
    mosaic = (counts(light) * (clips_at / WHITE)).round().astype(np.uint16)
    run(make(mosaic=mosaic), "out.dng")
    white, result = tags_of("out.dng").integer(50717, 0), sensor("out.dng")
    assert 0.98 * clips_at < white <= clips_at
    assert (result[20:50, 30:80] == clips_at).all()
    assert result[80, 100] < clips_at / 4
    assert (developed("out.dng", use_camera_wb=True)[24:46, 34:76] >= 254).all()


def test_a_few_glints_do_not_lower_the_white_level():
    glints = NOISY.copy()
    glints[0, :60] = np.linspace(36000, 56000, 60)
    assert frames_of(nef(mosaic=glints))[0].white == frames_of(nef())[0].white > 56000


def test_stars_of_many_brightnesses_are_not_taken_for_clipped_highlights():
    mosaic = NOISY.copy()
    mosaic.flat[:8000:100] = np.linspace(25000, 60000, 80)
    assert_same(pixels_of(nef(mosaic=mosaic)), mosaic)


UNDEVELOPABLE = {
    "oblong pixels": ({50718: (RATIONAL, [2, 1, 1, 1])}, "oblong pixels"),
    "crop outside": ({50719: (SHORT, [500, 500])}, "crop"),
    "empty crop": ({50720: (SHORT, [0, 0])}, "crop"),
    "one side": ({50720: (SHORT, [100])}, "crop"),
    "no denominator": ({50720: (RATIONAL, [100, 0, 80, 0])}, "crop"),
}


@pytest.mark.parametrize("case", UNDEVELOPABLE)
def test_a_dng_that_cannot_be_cropped_is_not_developed_but_still_becomes_a_dng(case):
    own, reason = UNDEVELOPABLE[case]
    with pytest.raises(FileError, match=f"{reason}.*Write .dng"):
        run(dng(own=own), "out.png", strength=0)
    run("in.dng", "out.dng", strength=0)
    assert_same(sensor("out.dng"), NOISY)


def test_a_caption_in_iptc_reaches_the_dng():
    caption = b"\x1c\x02\x78\0\x07A comet"
    run(nef(main={33723: (UNDEFINED, caption)}), "out.dng", strength=0)
    assert tags_of("out.dng").raw(33723) == caption


@pytest.mark.parametrize(("name", "dtype"), [("o.tif", "u2"), ("o.png", "u2"), ("o.jpg", "u1"), ("o.npy", "u2")])
def test_other_formats_get_the_developed_picture(name, dtype):
    run(dng(mosaic=counts(LIGHT / 0.7, 4000)), name)
    pixels = np.dstack(planes_of(name))
    assert pixels.dtype == dtype
    assert psnr(pixels / np.iinfo(dtype).max, simulated.as_srgb(SCENE)) > 30


def test_a_developed_picture_keeps_exif_and_orientation():
    run(nef(main={274: (SHORT, [8])}), "out.jpg")
    with Image.open("out.jpg") as image:
        assert (image.size, image.getexif()[274], image.getexif().get_ifd(EXIF_IFD)[ISO]) == ((128, 96), 8, 6400)
    run("in.nef", "out.bmp")
    assert pixels_of("out.bmp").shape == (128, 96, 3)


def test_a_maker_note_too_long_for_jpeg_does_not_cost_the_other_exif():
    assert "maker note" in run(dng(note=bytes(70_000)), "out.jpg")["notes"][0]
    with Image.open("out.jpg") as image:
        assert image.getexif().get_ifd(EXIF_IFD)[ISO] == 6400


def test_given_weights_do_not_mix_the_colours():
    assert run(dng(), "out.dng", a=0.02, b=0.01)["parameters"]["color"] == "bayer"
    assert abs(sensor("out.dng")[::2, ::2].mean() - NOISY[::2, ::2].mean()) < 1


@pytest.mark.parametrize("make", [dng, nef])
def test_a_raw_file_is_not_taken_for_its_preview_by_any_name_or_through_a_pipe(make):
    assert frames_of(make("in.tif"))[0].shape == NOISY.shape
    with open("in.tif", "rb") as file:
        done = halm("denoise", "-", "-", "--format", "dng", "--strength", 0, input=file.read(), text=False)
    assert_same(rawpy.imread(io.BytesIO(done.stdout)).raw_image, NOISY)


def test_a_preview_alone_is_refused_if_a_camera_made_it():
    tifffile.imwrite("in.tif", np.zeros((24, 32, 3), np.uint8), subfiletype=1, extratags=[(271, "s", 0, "Canon")])
    with pytest.raises(FileError, match="camera raw"):
        frames_of("in.tif")


def test_a_plain_mosaic_with_a_cameras_name_stays_a_tiff():
    tifffile.imwrite("in.tif", NOISY, photometric="cfa", extratags=[(271, "s", 0, "Canon")])
    run("in.tif", "out.tif", strength=0)
    assert_same(tifffile.imread("out.tif"), NOISY)


def test_first_pixels_that_spell_a_cameras_signature_do_not_make_a_raw_file(here, monkeypatch):
    monkeypatch.setattr(TiffImagePlugin, "WRITE_LIBTIFF", True)  # libtiff puts the pixels right after the header.
    pixels = np.full((30, 30), ord("I"), np.uint8)
    Image.fromarray(pixels).save("in.tif")
    data = (here / "in.tif").read_bytes()
    assert_same(pixels_of("in.tif"), pixels)
    (here / "in.tif").write_bytes(data[:12] + b"CwaR" + data[16:])  # As Phase One's files go on.
    with pytest.raises(FileError, match="camera raw"):
        frames_of("in.tif")


def test_a_batch_writes_dng(here):
    (here / "in").mkdir()
    nef("in/a.NEF")
    dng("in/b.dng")
    halm("batch", "in", "--out-dir", "out", "--jobs", 1, "--color", "joint")
    assert sorted(path.name for path in (here / "out").iterdir()) == ["a.dng", "b.dng"]
    assert psnr(sensor("out/a.dng") / WHITE, CLEAN / WHITE) > psnr(NOISY / WHITE, CLEAN / WHITE) + 4


X_TRANS = ["RGB".index(colour) for colour in "GGRGGBGGBGGRBRGRBGGGBGGRGGRGGBRBGBRG"]
QUAD = [0, 0, 1, 1] * 2 + [1, 1, 2, 2] * 2
UNSUPPORTED = {
    "X-Trans": (lambda: dng(own={33421: (SHORT, [6, 6]), 33422: (BYTE, X_TRANS)}), "no 2×2 mosaic"),
    "quad": (lambda: dng(own={33421: (SHORT, [4, 4]), 33422: (BYTE, QUAD)}), "no 2×2 mosaic"),
    "four colours": (lambda: dng(own={33422: (BYTE, [3, 4, 5, 1])}), "no 2×2 mosaic"),
    "linear": (lambda: dng(mosaic=np.dstack([NOISY] * 3), photometric=34892), "no 2×2 mosaic"),
    "two frames": (lambda: camera_file("in.dng", [NOISY, NOISY], COLOUR, LEVELS), "several frames"),
    "floats": (lambda: dng(mosaic=NOISY.astype("f4"), own={339: (SHORT, [3])}), "of integers"),
    "unknown camera": (lambda: nef(model=b"NIKON Q1"), "colour matrix"),
    "oblong pixels": (lambda: nef(model=b"NIKON D1X"), "corrections"),
}


@pytest.mark.parametrize("case", UNSUPPORTED)
def test_what_is_not_supported_is_refused_in_one_line(case):
    make, reason = UNSUPPORTED[case]
    assert reason in refusal("denoise", make(), "out.dng", code=1)


@pytest.mark.parametrize("compression", [None, "jpeg"])
def test_a_file_that_is_cut_short_is_refused(compression, here):
    tags = [(50706, "B", 4, (1, 4, 0, 0)), (33421, "H", 2, (2, 2)), (33422, "B", 4, (0, 1, 1, 2))]
    lossless = compression and {"lossless": True, "bitspersample": 12}
    options = {"compression": compression, "compressionargs": lossless, "tile": (32, 32), "extratags": tags}
    tifffile.imwrite("in.dng", NOISY, photometric="cfa", **options)
    assert_same(pixels_of("in.dng"), NOISY)
    data = (here / "in.dng").read_bytes()
    (here / "in.dng").write_bytes(data[: len(data) * 2 // 3])
    with pytest.raises(FileError, match=r"truncated|damaged"):
        frames_of("in.dng")


@pytest.mark.parametrize("flags", [("--dtype", "uint8"), ("--color", "separate"), ("--reference", "in.dng")])
def test_options_that_do_not_suit_are_refused(flags):
    assert flags[0] in refusal("denoise", dng(), "out.tif", *flags, code=2)


def test_only_a_raw_file_becomes_a_dng():
    tifffile.imwrite("in.tif", NOISY)
    with pytest.raises(FileError, match="not a camera raw file"):
        run("in.tif", "out.dng")


@pytest.mark.parametrize("name", ["in.nef", "in.tif"])
def test_the_missing_extra_is_named(name):
    assert '".[raw]"' in without("rawpy", "denoise", nef(name), "out.jpg").stderr


def test_exif_is_found_in_files_that_are_no_tiffs():
    main, shot = Directory("<"), Directory("<")
    main.put(272, ASCII, b"Model\0")
    shot.put(ISO, SHORT, [800])
    boxes = b"".join(
        struct.pack(">I", 0) + kind + exif.serialise(own) for kind, own in [(b"CMT1", main), (b"CMT2", shot)]
    )
    main.children[EXIF_IFD] = [shot]
    starts = b"FUJIFILMCCD-RAW \xff\xd8Exif\0\0", b"IIU\0\xff\xd8Exif\0\0", b"\0MRM\0TTW\0\0\1\0"
    for data in b"\0\0\0\x18ftypcrx " + boxes, *(start + exif.serialise(main) for start in starts):
        found = _main_directory(data)
        assert (found.raw(272), found.children[EXIF_IFD][0].integer(ISO, 0)) == (b"Model\0", 800)


@pytest.mark.parametrize(("full_well", "least"), [(4000, -0.2), (250, 0.3)])
def test_denoising_first_is_level_at_low_noise_and_ahead_at_high_noise(full_well, least):
    _, developed_first, denoised_first, *_ = simulated.compare(sample("astronaut"), full_well)
    assert denoised_first > developed_first + least
