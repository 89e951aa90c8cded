"""CZI, ND2, LIF and LSM."""

import io
import platform
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from halm_cli import denoise
from halm_cli.errors import FileError
from halm_cli.files import formats
from tests.files.science.microscope_files import write_lif, write_lsm, write_nd2
from tests.files.support import assert_same, noise, ome_images, pixels_of, planes_of, round_trip, run
from tests.support import halm, without

pytestmark = pytest.mark.usefixtures("here")

# As the markers in pyproject.toml.
IS_INTEL_MAC = (sys.platform, platform.machine()) == ("darwin", "x86_64")
needs_czi = pytest.mark.skipif(sys.version_info >= (3, 14) or IS_INTEL_MAC, reason="pylibCZIrw has no wheel")
needs_lif = pytest.mark.skipif(sys.version_info < (3, 11), reason="liffile needs a newer Python")
VALUES = noise((2, 2, 3, 2, 10, 12), "uint16")  # Scene, T, Z, C, Y and X.
MODEL = {"stack": "volume", "a": 0.05, "max_iter": 3, "data_range": 65535}


def new_czi(name):
    from pylibCZIrw.czi import create_czi

    return create_czi(name)


def write_czi_scenes(name):
    with new_czi(name) as file:
        for scene, t, z, c in np.ndindex(VALUES.shape[:4]):
            file.write(VALUES[scene, t, z, c, ..., None], (100 * scene, -7), {"T": t, "Z": z, "C": c}, scene=scene)
        file.write_metadata(channel_names={0: "dye 0", 1: "dye 1"}, scale_x=5e-7, scale_y=5e-7, scale_z=2e-6)


def write_nd2_scenes(name):
    write_nd2(name, np.einsum("ptzcyx->tpzyxc", VALUES)[..., None])


def write_lif_scenes(name):
    write_lif(name, {"tiles": ("MTZCYX", VALUES.copy())})


@pytest.fixture(params=[pytest.param("czi", marks=needs_czi), "nd2", pytest.param("lif", marks=needs_lif), "lsm"])
def sample(request, here):
    name = f"in.{request.param}"
    writers = {"czi": write_czi_scenes, "nd2": write_nd2_scenes, "lif": write_lif_scenes}
    writers.get(request.param, partial(write_lsm, values=VALUES))(name)
    return Path(name)


def test_every_scene_is_denoised_along_z_and_described(sample):
    voxel, names = (
        ([2, 0.5, 0.25], ["Blue", "Green"]) if sample.suffix == ".lif" else ([2, 0.5, 0.5], ["dye 0", "dye 1"])
    )
    run(sample, "out.ome.tif", **MODEL)
    for image, values in zip(ome_images("out.ome.tif"), VALUES, strict=True):
        assert (image.axes, image.voxel, image.channels) == ("TZCYX", voxel, names)
        assert image.interval == (0 if sample.suffix == ".czi" else 1.5)
        assert_same(image.values[1, :, 0], denoise(values[1, :, 0], spacing=voxel, **MODEL).image)


@pytest.mark.parametrize("in_memory", [10, 1 << 20])
def test_it_comes_through_a_pipe(sample, monkeypatch, in_memory):
    monkeypatch.setattr(formats, "_PIPE_BYTES_IN_MEMORY", in_memory)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(sample.read_bytes())))
    assert_same(np.array(planes_of("-")), VALUES.reshape(-1, 10, 12))


def test_a_truncated_file_is_refused(sample):
    data = sample.read_bytes()
    for length in np.linspace(20, 0.9 * len(data), 12).astype(int):
        sample.write_bytes(data[:length])
        with pytest.raises(FileError, match=sample.name):
            planes_of(sample)


def test_batch_writes_ome_tiff_and_a_missing_extra_is_named():
    Path("in").mkdir()
    write_nd2_scenes("in/a.nd2")
    halm("batch", "in", "--out-dir", "out", "--a", 0, "--b", 0)
    assert [image.name for image in ome_images("out/a.ome.tif")] == ["well 0", "well 1"]
    assert 'pip install ".[nd2]"' in without("nd2", "denoise", "in/a.nd2", "out.tif").stderr


@needs_czi
def test_czi_tiles_are_joined_and_colour_is_rgb():
    colours = noise((10, 24, 3))
    with new_czi("in.czi") as file:
        for left in (0, 12):
            file.write(colours[:, left : left + 12, ::-1].copy(), (left - 5, 3))
    assert "tiles are joined" in round_trip("in.czi", "out.png")["notes"][0]
    assert_same(pixels_of("out.png"), colours)


@needs_czi
def test_czi_scenes_keep_their_own_depths_and_types():
    with new_czi("in.czi") as file:
        for z in range(3):
            file.write(VALUES[0, 0, z, 0, ..., None], (0, 0), {"Z": z}, scene=0)
        file.write(noise((6, 8, 1)), (50, 50), {"Z": 1}, scene=1)
    round_trip("in.czi", "out.tif")
    deep, flat = ome_images("out.tif")
    assert_same(deep.values, VALUES[0, 0, :, 0])
    assert_same(flat.values, noise((6, 8)))


@needs_czi
@pytest.mark.parametrize(("axis", "stack"), [("Z", "volume"), ("T", "time")])
def test_a_missing_czi_plane_keeps_its_place(axis, stack):
    values = (2000 + noise((6, 48, 48), "float32")).astype("uint16")
    with new_czi("in.czi") as file:
        for step in (0, 1, 2, 4, 5):
            file.write(values[step, ..., None], (0, 0), {axis: step})
    assert "not recorded" in round_trip("in.czi", "out.tif")["notes"][0]
    values[3] = 0
    assert_same(ome_images("out.tif")[0].values, values)
    for options in ({}, {"stack": stack}, {"stack": "volume", "a": 0.05, "solver": "fast", "data_range": 4000}):
        run("in.czi", "out.tif", **options)
        means = ome_images("out.tif")[0].values.mean(axis=(1, 2))
        assert means == pytest.approx(values.mean(axis=(1, 2)), abs=10)


@pytest.mark.parametrize(
    ("phases", "interval"),
    [
        ([(4, 250.0)], 0.25),
        ([(2, 250.0), (2, 252.0)], 0.251),
        ([(1, 0.0), (3, 250.0)], 0.25),
        ([(2, 250.0), (2, 900.0)], 0),
    ],
)
def test_the_phases_of_an_nd2_give_their_interval_or_a_note(phases, interval):
    write_nd2("in.nd2", noise((4, 1, 1, 10, 12, 1, 1)), phases)
    notes = " ".join(round_trip("in.nd2", "out.tif")["notes"])
    assert ome_images("out.tif")[0].interval == interval
    assert ("0.25 s, 0.9 s" in notes) == (not interval)


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize(("channels", "dtype"), [(1, "uint8"), (2, "uint16"), (3, "uint8"), (5, "uint16")])
def test_an_lsm_s_channels_are_neither_colours_nor_joined_by_its_thumbnails(channels, dtype, compressed):
    values = noise((1, 1, 3, channels, 40, 48), dtype, top=3)
    write_lsm("in.lsm", values, compressed)
    assert round_trip("in.lsm", "out.tif")["planes"] == 3 * channels
    (image,) = ome_images("out.tif")
    assert (image.axes, image.voxel) == ("ZCYX" if channels > 1 else "ZYX", [2, 0.5, 0.5])
    assert_same(image.values, values.squeeze())


def test_nd2_colour_is_rgb():
    colours = noise((10, 12, 3))
    write_nd2("in.nd2", colours[None, None, None, :, :, None, ::-1])
    assert_same(pixels_of("in.nd2"), colours)


@needs_lif
def test_lif_s_rarer_layouts_give_the_same_pictures():
    planes, padded = VALUES[0, 0], noise((10, 12, 3))
    images = {
        "lines": ("ZYCX", np.array(planes.swapaxes(1, 2), order="C")),
        "colour": ("YXS", padded[:, :11]),
        "sweep": ("λYX", planes[:, 0].copy()),
        "section": ("YZX", planes[:, 0].copy()),
    }
    write_lif("in.lif", images)
    round_trip("in.lif", "out.ome.tif")
    lines, colour, sweep, section = ome_images("out.ome.tif")
    assert_same(lines.values, planes)
    assert_same(colour.values, padded[:, :11, ::-1])
    assert (sweep.name, sweep.axes, sweep.channels) == ("sweep", "CYX", ["500 nm", "510 nm", "520 nm"])
    assert (section.axes, section.voxel) == ("ZYX", [0.5, 2, 0.25])


@needs_lif
def test_a_scene_with_no_depth_does_not_stop_the_others():
    write_lif("in.lif", {"deep": ("ZCYX", VALUES[0, 0].copy()), "flat": ("CYX", VALUES[0, 0, 0].copy())})
    run("in.lif", "out.ome.tif", **MODEL)
    deep, flat = ome_images("out.ome.tif")
    assert_same(deep.values[:, 1], denoise(VALUES[0, 0, :, 1], spacing=(8, 2, 1), **MODEL).image)
    assert_same(flat.values[1], denoise(VALUES[0, 0, 0, 1], **MODEL).image)
