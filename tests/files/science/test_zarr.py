import json
import os
from pathlib import Path

import numpy as np
import pytest
import zarr

from halm_cli import denoise
from halm_cli.errors import FileError
from halm_cli.files.science import zarr as stores
from halm_cli.image import source
from tests.files.support import assert_same, frames_of, noise, ome_images, rewritten, round_trip, run
from tests.support import HALM, noisy, nuclei, psnr, refusal, report, wait_until
from tests.systems import stopped_afterwards

pytestmark = pytest.mark.usefixtures("here")

VERSIONS = [2] if zarr.__version__.startswith("2.") else [2, 3]
AXES = {"t": {"type": "time"}, "c": {"type": "channel"}} | {
    name: {"type": "space", "unit": "micrometer"} for name in "zyx"
}
IMAGE = noise((2, 2, 5, 20, 24), "uint16")
MODEL = {"a": 0.05, "max_iter": 3}


def write_store(name, image=IMAGE, axes="tczyx", version=2, chunks=(1, 1, 2, 8, 16), group=""):
    """Two levels, and labels."""
    options = {"zarr_format": version} if len(VERSIONS) > 1 else {}

    def add_image(path, values):
        datasets = []
        for level in (0, 1):
            part = values[..., :: 2**level, :: 2**level]
            array = zarr.open_array(
                f"{path}/{level}", mode="w", shape=part.shape, chunks=chunks, dtype=part.dtype, **options
            )
            array[...] = part
            scale = [1, 1, 2, 0.5 * 2**level, 0.5 * 2**level][-len(axes) :]
            datasets.append({"path": str(level), "coordinateTransformations": [{"type": "scale", "scale": scale}]})
        describe(
            path, {"multiscales": [{"axes": [{"name": axis} | AXES[axis] for axis in axes], "datasets": datasets}]}
        )

    def describe(path, attributes):
        zarr.open_group(path, mode="a", **options).attrs.update({"ome": attributes} if version == 3 else attributes)

    describe(name, {})
    add_image(f"{name}/{group}", image)
    describe(f"{name}/{group}/labels", {"labels": ["cells"]})
    add_image(f"{name}/{group}/labels/cells", noise(image.shape))


def read(path):
    return zarr.open_array(path, mode="r")[...]


def files_in(folder):
    """Their bytes or, for attributes, the fields other than the history."""

    def content(path):
        if path.name not in (".zattrs", "zarr.json"):
            return path.read_bytes()
        return json.loads(path.read_bytes(), object_hook=lambda own: {k: v for k, v in own.items() if k != "history"})

    found = {str(path.relative_to(folder)): content(path) for path in Path(folder).rglob("*") if path.is_file()}
    return {name: value for name, value in found.items() if value != {}}


def hold_at_most(monkeypatch, samples):
    """So that a small store is worked on in parts, as a large one is."""
    for module in (stores, source):
        monkeypatch.setattr(module, "PART_SAMPLES", samples)


@pytest.fixture(params=["frames", "chunks"])
def way(request, monkeypatch):
    if request.param == "chunks":
        hold_at_most(monkeypatch, 1)


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize("group", ["", "A/1"], ids=["image", "plate"])
def test_every_level_is_denoised_and_all_else_is_copied(version, group, way):
    write_store("in.zarr", version=version, group=group)
    round_trip("in.zarr", "same.zarr/")
    assert files_in("same.zarr") == files_in("in.zarr")
    assert run("in.zarr/", "out.zarr", stack="volume", **MODEL)["parameters"]["spacing"] == [4, 1, 1]
    for level in (0, 1):
        expected = denoise(read(f"in.zarr/{group}/{level}"), stack="volume", spacing=(4 / 2**level, 1, 1), **MODEL)
        assert_same(read(f"out.zarr/{group}/{level}"), expected.image)
    old, new = files_in("in.zarr"), files_in("out.zarr")
    assert old.keys() == new.keys()
    assert not [name for name in old if old[name] != new[name] and ("labels" in name or not name[-1].isdigit())]


def test_time_runs_along_t_with_each_channel_measured_apart(way):
    clean = np.broadcast_to(0.2 + 0.6 * nuclei(64), (6, 2, 64, 64))
    write_store("in.zarr", noisy(clean, np.reshape([0.02, 0.1], (2, 1, 1))), "tcyx", chunks=(4, 2, 32, 32))
    found = run("in.zarr", "time.zarr", stack="time")
    assert [own["sigma"] for own in found["parameters"]["channels"][:2]] == pytest.approx([0.02, 0.1], rel=0.2)
    assert found["planes"] == 4
    run("in.zarr", "planes.zarr")
    assert psnr(read("time.zarr/0"), clean) > psnr(read("planes.zarr/0"), clean) + 1


def test_a_large_plane_goes_chunk_by_chunk_without_seams(monkeypatch):
    image = noisy(np.tile(nuclei(128), (1, 12)), 0.05).astype("float32")
    write_store("in.zarr", image, "yx", chunks=(64, 64))
    run("in.zarr", "whole.zarr")
    hold_at_most(monkeypatch, 1000)
    run("in.zarr", "out.zarr")
    assert np.abs(read("out.zarr/0") - read("whole.zarr/0")).max() < 1 / 255


@pytest.mark.parametrize("version", VERSIONS)
def test_a_new_type_keeps_the_numbers(version):
    write_store("in.zarr", noise(IMAGE.shape), version=version)
    with pytest.raises(FileError, match="--keep-values"):
        round_trip("in.zarr", "out.zarr", dtype="float32")
    round_trip("in.zarr", "out.zarr", dtype="float32", keep_values=True)
    assert_same(read("out.zarr/0"), noise(IMAGE.shape).astype("float32"))


def test_a_bare_array_is_read_and_a_batch_takes_stores_as_files():
    zarr.save("in/bare.zarr", IMAGE[0, 0])
    write_store("in/image.zarr")
    flags = "--out-dir", "out", "--a", 0, "--b", 0, "--jobs", 1, "--skip-existing"
    assert [report("batch", "in", *flags)[status] for status in ("done", "skipped")] == [2, 2]
    assert files_in("out") == files_in("in")
    round_trip("in/bare.zarr", "out.npy")
    assert_same(np.load("out.npy"), IMAGE[0, 0])


def test_a_store_replaces_only_a_store_and_only_once_it_is_whole(way):
    write_store("in.zarr")
    Path("photos.zarr").mkdir()
    Path("photos.zarr/mine.png").touch()
    for target, cause in (
        ("photos.zarr", "another store"),
        ("in.zarr/new.zarr", "lies in"),
        ("gone/x.zarr", "not exist"),
    ):
        with pytest.raises(FileError, match=cause):
            round_trip("in.zarr", target)
    run("in.zarr", "out.zarr", **MODEL)
    round_trip("in.zarr", "out.zarr")
    assert (before := files_in("out.zarr")) == files_in("in.zarr")
    Path("in.zarr/1/1.1.2.1.0").write_bytes(b"cut short")
    with pytest.raises(FileError, match=r"in\.zarr cannot be decoded"):
        run("in.zarr", "out.zarr", **MODEL)
    assert files_in("out.zarr") == before
    assert sorted(os.listdir()) == ["in.zarr", "out.zarr", "photos.zarr"]


def test_a_signal_leaves_no_store():
    write_store("in.zarr")
    command = [HALM, "denoise", "in.zarr", "out.zarr", "--a", "0.01", "--tol", "0", "--max-iter", "100000000"]
    with stopped_afterwards(command):
        wait_until(lambda: list(Path().glob(".halm*/labels")))
    assert os.listdir() == ["in.zarr"]


@pytest.mark.parametrize(
    ("file", "change", "cause"),
    [
        ("0/.zarray", {"shape": [2, 2, 5, 10**6, 10**6]}, "--max-pixels"),
        ("0/.zarray", {"shape": [10**6, 2, 10**6, 20, 24]}, "--max-pixels"),
        ("0/.zarray", {"chunks": [1, 1, 10**4, 10**4, 10**4]}, "--max-pixels"),
        ("0/.zarray", {"filters": [{"id": "pickle"}]}, "never loaded"),
        (".zattrs", {"multiscales": [{"datasets": [{"path": "../other.zarr"}]}]}, "not in it"),
        (".zattrs", {"multiscales": []}, "no OME image"),
    ],
)
def test_a_bad_description_is_refused_on_opening(file, change, cause):
    write_store("in.zarr")
    zarr.save("other.zarr", IMAGE)
    path = Path("in.zarr", file)
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(FileError, match=cause):
        frames_of("in.zarr")


def test_a_bare_array_s_fill_value_is_kept_and_marks_holes():
    values = np.where(np.eye(20), -9999, noise((20, 20), "float32"))
    zarr.open_array("in.zarr", mode="w", shape=values.shape, dtype="f4", fill_value=-9999)[...] = values
    run("in.zarr", "out.zarr", files={"dtype": "float64", "keep_values": True})
    assert zarr.open_array("out.zarr", mode="r").fill_value == -9999
    assert_same(read("out.zarr") < -1000, values == -9999)


@pytest.mark.parametrize("option", ["--mask", "--reference", "--noise-from"])
def test_an_input_inside_the_output_is_refused(option):
    write_store("in.zarr")
    round_trip("in.zarr", "out.zarr")
    assert "out.zarr/0 lies in OUT" in refusal("denoise", "in.zarr", "out.zarr", option, "out.zarr/0", code=2)


def test_a_log_inside_the_output_is_refused():
    write_store("in.zarr")
    round_trip("in.zarr", "out.zarr")
    assert "lies in OUT" in refusal("denoise", "in.zarr", "out.zarr", "--log", "out.zarr/log.csv", code=2)


def write_array(name, values, version, names, fill=None, **attributes):
    """As xarray does."""
    options = {"zarr_format": version} if len(VERSIONS) > 1 else {}
    options |= {"dimension_names": names} if version == 3 else {}
    array = zarr.open_array(name, mode="w", shape=values.shape, dtype=values.dtype, fill_value=fill, **options)
    array[...] = values
    array.attrs.update(attributes if version == 3 else attributes | {"_ARRAY_DIMENSIONS": names})


@pytest.mark.parametrize("version", VERSIONS)
def test_the_named_axes_of_a_bare_array_are_obeyed(version):
    write_array("zc.zarr", IMAGE[0].swapaxes(0, 1), version, ["z", "channel", "y", "x"])
    assert run("zc.zarr", "out.zarr", stack="volume", **MODEL)["planes"] == 2
    write_array("last.zarr", IMAGE[0, 0].T, version, ["y", "x", "band"])
    assert [frame.shape for frame in frames_of("last.zarr")] == [(24, 20, 5)]
    write_array("time.zarr", IMAGE[0, 0].T, version, ["lat", "lon", "time"])
    assert "last axes" in refusal("denoise", "time.zarr", "out.zarr", code=1)
    write_store("in.zarr", IMAGE[0, :, 0], "cyx", version, (1, 8, 16))
    assert "labelled as channels" in refusal("denoise", "in.zarr/0", "out.zarr", "--stack", "volume", code=1)


@pytest.mark.parametrize(
    ("version", "dtype", "marks"),
    [
        (2, "int16", {"fill": 0}),
        (2, "int16", {"missing_value": -9999}),
        (3, "int16", {"_FillValue": -9999}),
        (3, "float32", {"_FillValue": "AAAAAICHw8A="}),
    ][: 2 * len(VERSIONS)],
)
def test_xarray_s_holes_stay(version, dtype, marks):
    values, hole = (1000 + noise((48, 48), "float32") / 5).astype(dtype), marks.get("fill", -9999)
    values[10:20, 10:20] = hole
    write_array("in.zarr", values, version, ["y", "x"], **marks)
    run("in.zarr", "out.zarr", a=0.5, max_iter=9, data_range=100, files={"dtype": "float64", "keep_values": True})
    result = read("out.zarr")
    assert_same(result == hole, values == hole)
    assert result[values != hole].min() > 950
    assert frames_of("out.zarr")[0].nodata == (hole,)
    if version == 3:
        assert zarr.open_array("out.zarr", mode="r").attrs["_FillValue"] == "AAAAAICHw8A="
        with pytest.raises(FileError, match="holes by -9999"):
            round_trip("in.zarr", "out.zarr", dtype="uint16", keep_values=True)


def write_as_ngff_zarr(name, version):
    """Each level lies in a group of its own. Version 0.6 names its axes in coordinate systems."""
    axes, datasets = [{"name": name} | axis for name, axis in AXES.items()], []
    for level in (0, 1):
        path, scale = f"scale{level}/cells", {"type": "scale", "scale": [1, 1, 2, 0.5 * 2**level, 0.5 * 2**level]}
        zarr.save(f"{name}/{path}", IMAGE[..., :: 2**level, :: 2**level])
        steps = [scale, {"type": "translation", "translation": [0] * 5}]
        if version == "0.6":
            steps = [{"type": "sequence", "transformations": steps, "input": {"path": path}, "output": {"name": "own"}}]
        datasets.append({"path": path, "coordinateTransformations": steps})
    image = {"axes": axes}
    if version == "0.6":
        onward = {"type": "scale", "scale": [1, 1, 9, 9, 9], "input": {"name": "own"}, "output": {"name": "atlas"}}
        systems = [{"name": "atlas", "axes": axes[::-1]}, {"name": "own", "axes": axes}]
        image = {"coordinateSystems": systems, "coordinateTransformations": [onward]}
    channels = {"channels": [{"label": "DAPI"}, {"label": "GFP"}]}
    ome = {"version": version, "multiscales": [image | {"datasets": datasets}], "omero": channels}
    zarr.open_group(name, mode="a").attrs["ome"] = ome


@pytest.mark.parametrize("version", ["0.5", "0.6"])
@pytest.mark.parametrize("path", ["in.zarr", "in.zarr/scale0/cells"])
def test_a_store_from_ngff_zarr_keeps_its_axes_sizes_and_channel_names(version, path):
    write_as_ngff_zarr("in.zarr", version)
    round_trip(path, "out.ome.tif")
    full = ome_images("out.ome.tif")[0]
    assert (full.axes, full.voxel, full.channels) == ("TCZYX", [2, 0.5, 0.5], ["DAPI", "GFP"])
    assert_same(full.values, IMAGE)
    assert run(path, "out.zarr", stack="volume", **MODEL)["parameters"]["spacing"] == [4, 1, 1]


@pytest.mark.parametrize("shape", [(20, 24), (2, 5, 20, 24)])
def test_whole_frames_reach_their_places_in_the_chunks(shape, here):
    values = noise(shape, "uint16")
    zarr.open_array("in.zarr", mode="w", shape=shape, chunks=(2, 2, 8, 8)[-len(shape) :], dtype="u2")[...] = values
    assert_same(read(rewritten(here / "in.zarr", change=np.invert)), ~values)


def test_a_new_type_reaches_the_ome_xml():
    write_store("in.zarr", group="0")
    Path("in.zarr/OME").mkdir()
    Path("in.zarr/OME/METADATA.ome.xml").write_text('<OME><Pixels Type="uint16" SignificantBits="12"/></OME>')
    round_trip("in.zarr", "out.zarr", dtype="float32", keep_values=True)
    assert 'Type="float" SignificantBits="32"' in Path("out.zarr/OME/METADATA.ome.xml").read_text()
    with pytest.raises(FileError, match="float16 samples, which OME cannot"):
        round_trip("in.zarr", "out.zarr", dtype="float16", keep_values=True)
