"""A message about some of a file's channels says which."""

from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
import tifffile

from halm_cli import HalmError, denoise, denoise_dask
from halm_cli.image.axes import Description, Stack
from halm_cli.image.frame import Frame
from halm_cli.planning.advice import ChannelNames
from halm_cli.remarks import Remark
from tests.support import noisy, nuclei, report, sample

RANDOM = np.random.default_rng(0)
CLEAN = 1000 + 2000 * sample("ball")
PLAIN = noisy(CLEAN, 100)
STRIPED = PLAIN + RANDOM.normal(0, 150, (128, 1))
COUNTS = RANDOM.poisson(0.05 + nuclei(128))


def denoised(*channels, **options):
    return denoise(np.rint(channels).astype(np.uint16), stack_axes="C", **options)


def test_notes_and_warnings_name_their_channels():
    result = denoised(STRIPED, PLAIN, COUNTS, CLEAN, STRIPED)
    stripes, unchanged = result.notes
    assert stripes.startswith("channels 0, 4: its rows seem to have stripes.")
    assert unchanged.startswith("channel 3: hardly any noise was found")
    (rounding,) = result.warnings
    assert rounding.startswith("channel 2: rounding to integers loses")
    assert denoised(PLAIN, CLEAN, sigma=0.002).warnings[0].startswith("channel 1: sigma=0.002 is far above")


def test_what_is_found_during_the_run_names_its_channel():
    dead = np.where(np.arange(128)[:, None] == 40, 0, PLAIN)
    assert denoised(PLAIN, dead).notes[-1].startswith("channel 1: it seems to have a dead row")
    assert denoised(PLAIN, CLEAN, polish=True).notes[-1].startswith("channel 1: polish=True does nothing")


def test_what_holds_for_all_channels_names_none():
    assert denoised(STRIPED, STRIPED).notes == denoised(STRIPED).notes != []


def test_an_error_names_its_channel():
    image, options = np.stack([PLAIN, PLAIN - 2500]), {"stack_axes": "C", "noise": "speckle"}
    for run in (lambda: denoise(image, **options), lambda: denoise_dask(da.from_array(image), **options).compute()):
        with pytest.raises(HalmError, match=r'^channel 1: noise="speckle" is for intensities'):
            run()


@pytest.mark.usefixtures("here")
def test_the_name_that_a_file_gives_follows_the_number():
    import zarr

    axes = [{"name": "c", "type": "channel"}, *({"name": name, "type": "space"} for name in "yx")]
    level = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": [1, 1, 1]}]}
    group = zarr.open_group("in.zarr", mode="w", **({"zarr_format": 2} if zarr.__version__ >= "3" else {}))
    group["0"] = np.rint([PLAIN, STRIPED]).astype(np.uint16)
    group.attrs["multiscales"] = [{"version": "0.4", "axes": axes, "datasets": [level]}]
    group.attrs["omero"] = {"channels": [{"label": "DAPI"}, {"label": "GFP\n{}"}]}
    assert report("denoise", "in.zarr", "out.zarr")["notes"][-1].startswith("in.zarr: channel 1 (GFP{}): its rows")


@pytest.mark.usefixtures("here")
def test_each_channels_own_range_is_told_with_its_number():
    tifffile.imwrite("in.tif", np.float32([PLAIN, PLAIN / 7]), imagej=True, metadata={"axes": "CYX"})
    notes = report("denoise", "in.tif", "out.tif", "--a", 0.01, "--solver", "fast")["notes"]
    assert [note.partition(": the values")[0] for note in notes] == ["in.tif: channel 0", "in.tif: channel 1"]
    assert report("compare", "in.tif", "out.tif")["notes"] == notes


def test_a_long_list_of_channels_is_cut_short():
    frames = [Frame((8, 8), np.dtype("u1"), channel=channel) for channel in range(9)]
    stack = replace(Stack.of((9,), "C"), description=Description(channels=["a", *[""] * 8]))
    (remark,) = ChannelNames(frames, [stack]).on((channel, Remark("dark.")) for channel in range(8))
    assert str(remark) == "channels 0 (a), 1, 2, 3, 4, 5 and 2 more: dark."
