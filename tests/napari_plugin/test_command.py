"""The command that the panel shows is run by a shell, and must give the panel's picture."""

import os
import subprocess
from dataclasses import replace
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
import zarr
from PIL import Image

from halm_cli import HalmError
from halm_cli.cli.denoise import denoise as denoise_command
from halm_cli.files import open_picture
from halm_cli.napari_plugin.command import Command, as_flags, quoted
from halm_cli.napari_plugin.panel_options import OPTIONS
from halm_cli.napari_plugin.panel_request import Mask, PanelRequest
from halm_cli.napari_plugin.pixels import Pixels
from halm_cli.napari_plugin.source_file import look_at
from tests.support import SHELL_ENVIRONMENT, as_bytes, noisy, sample

pytestmark = pytest.mark.usefixtures("here")
GRAY = as_bytes(sample("camera", "noisy")[:70, 60:150])
RGB = as_bytes(sample("astronaut", "noisy")[:70, 60:150])
COUNTS = np.random.default_rng(0).poisson(0.05 + 2 * sample("camera")[:70, 60:150])
HYPERSTACK = np.stack(
    [noisy(np.broadcast_to(sample("camera")[60:100, 90:138], (5, 6, 40, 48)), sigma) for sigma in (0.03, 0.1)], axis=2
).astype(np.float32)


def request_for(data, letters="", rgb=False, labels=None, floats=False, **options):
    mask = None if labels is None else Mask("Labels", labels, np.eye(labels.ndim + 1))
    return PanelRequest("my cells [1]", Pixels(data), rgb, np.eye(data.ndim + 1 - rgb), letters, options, mask, floats)


def command_for(request, name=None):
    return Command(replace(request, file=name and look_at(Path(name), request.pixels.data, request.rgb)))


def read(path):
    return {".npy": np.load, ".tif": tifffile.imread}.get(Path(path).suffix, iio.imread)(path)


def assert_gives_the_same(command, within=0):
    command.save_files(Path(), lambda step, share: None)
    done = subprocess.run(command.line, shell=True, env=SHELL_ENVIRONMENT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    (output,) = Path().glob("*_denoised.*")
    expected = command.request.run(lambda step, share: None).image
    assert not np.array_equal(expected, np.asarray(command.request.pixels.data))
    np.testing.assert_allclose(read(output), expected, 0, within, strict=True)


@pytest.mark.parametrize(
    ("name", "data", "options"),
    [
        ("it's a (1) & b.png", GRAY, {"strength": 1.35, "noise_region": (50, 0, 40, 30)}),
        ("-16.png", GRAY.astype(np.uint16) * 16, {"a": 0.02, "b": 0.0, "solver": "fast", "data_range": 4095.0}),
        ("photo.jpg", RGB, {"stripes": "rows"}),
        ("alpha.png", np.dstack([RGB, np.full(GRAY.shape, 200, np.uint8)]), {"outliers": "remove"}),
        ("Zellkern µ.tif", RGB, {"a": 1e-5, "b": 0.01, "refine": True}),
        ("array.npy", GRAY / 7, {"polish": True}),
        ("grain.png", RGB, {"grain": 0.4, "noise": "gaussian"}),
        ("counts.png", COUNTS.astype(np.uint8), {"floats": True, "noise": "poisson"}),
        ("counts.tif", COUNTS.astype(np.uint16), {"floats": True}),
        ("wide.npy", COUNTS.astype(np.int64), {"floats": True}),
        ("signed.tif", GRAY.astype(np.int16) * 99 - 9000, {"floats": True, "a": 0.01, "solver": "fast"}),
        ("twelve.tif", GRAY.astype(np.uint16) * 16, {"floats": True, "a": 0.01, "data_range": 4095.0}),
        ("clear.png", np.dstack([RGB, np.full(GRAY.shape, 200, np.uint8)]), {"floats": True}),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_plain_file_is_named_itself(name, data, options):
    np.save(name, data) if name.endswith(".npy") else iio.imwrite(name, data)
    command = command_for(request_for(read(name), rgb=data.ndim == 3, **options), name)
    assert (command.files_to_save, command.advice) == ({}, f"Run it in the folder of {name}.")
    assert_gives_the_same(command)


@pytest.mark.parametrize(
    ("options", "labels"),
    [
        ({}, None),
        ({"stack": "time"}, np.eye(40, 48)),
        ({"stack": "volume", "spacing": (1.5, 0.325, 0.325)}, np.random.default_rng(0).random((2, 40, 48)) > 0.99),
    ],
)
def test_a_hyperstack_keeps_its_file_and_only_the_mask_is_saved(options, labels):
    tifffile.imwrite("cells.tif", HYPERSTACK, imagej=True, resolution=(1, 1), metadata={"axes": "TZCYX", "spacing": 9})
    command = command_for(request_for(HYPERSTACK, "TZC", labels=labels, **options), "cells.tif")
    assert command.request.file.letters == "TZC"
    assert list(command.files_to_save) == ([] if labels is None else ["cells_mask.tif"])
    assert ("mask must be saved" in command.advice) == (labels is not None)
    assert_gives_the_same(command)


@pytest.mark.parametrize(
    ("data", "letters", "rgb", "options"),
    [
        (HYPERSTACK[0, :3, 0], "Q", False, {"labels": np.zeros((40, 48))}),
        (HYPERSTACK[:, :, 0], "QQ", False, {"stack": "time", "labels": np.eye(240, 48).reshape(6, 40, 48)}),
        (HYPERSTACK[:1], "TZC", False, {"stack": "volume", "spacing": (2.0, 1.0, 1.0)}),
        (HYPERSTACK[:2, :2], "QCQ", False, {}),
        (np.stack([RGB, RGB[::-1], RGB[:, ::-1]]), "T", True, {"stack": "time"}),
        (GRAY.astype(np.int64), "", False, {}),
    ],
)
def test_a_layer_with_no_file_is_saved_first(data, letters, rgb, options):
    command = command_for(request_for(data, letters, rgb, **options))
    assert command.advice.startswith("No file holds just this picture. Press “Save files”")
    assert command.line.startswith("halm denoise my_cells_1_input.tif my_cells_1_denoised.tif")
    assert_gives_the_same(command)


@pytest.mark.parametrize("options", [{"stack": "volume", "labels": np.eye(40, 48)}, {"stack": "time"}])
def test_layers_that_are_denoised_together_get_what_each_gets_alone(options):
    layers = [HYPERSTACK[0, :, 0], HYPERSTACK[0, :, 1]]
    together = request_for(layers[0], "Q", **options).for_channels([layers[0], zarr.array(layers[1], chunks=(2, 9, 9))])
    alone = [request_for(layer, "Q", **options).run(lambda step, share: None).image for layer in layers]
    np.testing.assert_array_equal(together.run(lambda step, share: None).image, alone)
    assert_gives_the_same(Command(together))


@pytest.mark.parametrize(
    ("name", "stated", "voxel"),
    [
        ("a.tif", {"spacing": 2, "unit": "um"}, (2, 0.5, 0.25)),
        ("a.tif", {"unit": "um"}, (1, 0.5, 0.25)),
        ("a.tif", {"spacing": 2, "unit": "nm", "zunit": "um"}, ()),
        ("a.tif", {}, ()),
        ("a.ome.tif", {"PhysicalSizeZ": 3, "PhysicalSizeY": 0.2, "PhysicalSizeX": 0.1}, (3, 0.2, 0.1)),
        ("a.ome.tif", {"PhysicalSizeZ": 3, "PhysicalSizeZUnit": "mm", "PhysicalSizeY": 2, "PhysicalSizeX": 1}, ()),
        ("a.ome.tif", {"PhysicalSizeY": 0.2, "PhysicalSizeX": 0.1}, ()),
    ],
)
def test_the_voxel_size_of_a_tiff_is_found_for_one_of_its_channels(name, stated, voxel):
    metadata = {"axes": "ZCYX", **stated}
    tifffile.imwrite(name, HYPERSTACK[0], imagej="ome" not in name, resolution=(4, 2), metadata=metadata)
    assert look_at(Path(name), HYPERSTACK[0, :, 1], False).voxel == voxel
    with open_picture(name) as picture:
        assert voxel in ((), picture.stacks[0].spacing)


def test_with_float_output_filled_pixels_make_the_command_differ_by_less_than_rounding():
    """The command fills them with whole numbers before it denoises, and the panel with floats."""
    specks = np.where(np.eye(70, 90)[::-1] * (np.arange(90) % 7 == 0), 255, GRAY // 4)
    assert_gives_the_same(command_for(request_for(specks, labels=np.eye(70, 90), floats=True)), within=0.5)


def test_a_file_that_does_not_name_the_axes_is_not_used():
    tifffile.imwrite("cells.tif", HYPERSTACK[0], photometric="minisblack")
    command = command_for(request_for(HYPERSTACK[0], "ZC", stack="volume"), "cells.tif")
    assert command.advice.startswith("cells.tif does not name these axes")
    assert_gives_the_same(command)


def test_a_file_that_halm_would_read_otherwise_is_not_used():
    import imagecodecs

    turned = Image.Exif()
    turned[274] = 6
    Image.fromarray(GRAY).save("turned.png", exif=turned)
    Image.fromarray(GRAY).save("key.png", transparency=0)
    Path("deep.png").write_bytes(imagecodecs.png_encode(RGB.astype(np.uint16) * 257))
    tifffile.imwrite("nodata.tif", GRAY, extratags=[(42113, "s", 0, "0", True)])
    tifffile.imwrite("edited.tif", 255 - GRAY)
    tifffile.imwrite("channels.tif", np.stack([GRAY] * 2))
    Path("damaged.tif").write_text("no picture")
    for name in (*os.listdir(), "gone.tif", "scan.czi"):
        command = command_for(request_for(RGB, rgb=True) if name == "deep.png" else request_for(GRAY), name)
        assert command.advice.startswith(f"{name} may not hold just what this layer shows")
        assert list(command.files_to_save) == ["my_cells_1_input.tif"]


def test_two_axes_of_one_name_are_refused():
    with pytest.raises(HalmError, match="Two axes are marked as “Channels”"):
        request_for(HYPERSTACK, "CTC")


def test_a_file_that_cannot_be_saved_is_named():
    with pytest.raises(HalmError, match=r"^my_cells_1_input\.tif cannot be saved: "):
        command_for(request_for(GRAY)).save_files(Path("gone"), lambda step, share: None)


def test_every_option_of_the_panel_is_a_flag_with_those_choices():
    flags = {flag: parameter for parameter in denoise_command.params for flag in parameter.opts}
    for keyword in OPTIONS.keys() - {"channels", "floats", "paper"}:
        parameter = flags[as_flags({keyword: True})[0]]
        if isinstance(values := OPTIONS[keyword].values, dict):
            assert set(values) - {None} <= set(parameter.type.choices)


@pytest.mark.parametrize(
    ("word", "for_sh", "for_windows"),
    [
        ("cells_1.tif", "cells_1.tif", "cells_1.tif"),
        ("2,1,1", '"2,1,1"', '"2,1,1"'),
        ("it's a&b.tif", '"it\'s a&b.tif"', '"it\'s a&b.tif"'),
        ("5% $x.tif", "'5% $x.tif'", "'5% $x.tif'"),
        ("it's $x.tif", "'it'\"'\"'s $x.tif'", "'it''s $x.tif'"),
    ],
)
def test_words_get_the_quotes_that_most_shells_share(word, for_sh, for_windows):
    assert (quoted(word, windows=False), quoted(word, windows=True)) == (for_sh, for_windows)
