"""Stacks in which the neighbouring frames help only in part, or are missing."""

import numpy as np
import pytest
import tifffile

from halm_cli import denoise
from tests.support import SAMPLES, noisy, psnr, refusal, report, sample

CAMERA = sample("camera")
CELLS = tifffile.imread(SAMPLES / "cells_clean.tif")[6:18, :64, :64] / 255
MODELS = [{"a": 0.03, "solver": "fast"}, {"a": 0.03, "max_iter": 30}, {}]


@pytest.mark.parametrize("edge", [170, 100])
def test_the_still_part_of_a_scene_gains_and_the_part_that_changes_loses_nothing(edge):
    clean = np.stack([CAMERA] * 6)
    clean[..., edge:] = [np.roll(CAMERA, 97 * k, (0, 1))[:, edge:] for k in range(6)]
    image = noisy(clean, 0.08)
    alone, together = denoise(image).image, denoise(image, stack="time")
    for part, least in ((np.s_[..., : edge - 24], 2), (np.s_[..., edge:], -0.05)):
        assert psnr(together.image[part], clean[part]) > psnr(alone[part], clean[part]) + least
    assert "each frame is denoised alone" in together.notes[0]


@pytest.mark.parametrize("chance", [0.1, 0.5, 0.8, "left"])
def test_blocks_that_a_video_coder_repeated_are_no_worse_than_under_planes(chance):
    rng, clean = np.random.default_rng(0), np.stack([CAMERA[:128, 64:192]] * 12)
    noise = rng.standard_normal(clean.shape)
    for frame in range(1, 12):
        kept = np.indices((8, 8))[1] < 1 if chance == "left" else rng.random((8, 8)) < chance
        noise[frame] = np.where(np.kron(kept, np.ones((16, 16))), noise[frame - 1], noise[frame])
    alone, together = (denoise(clean + 0.05 * noise, stack=stack).image for stack in ("planes", "time"))
    for part in (np.s_[..., :16], np.s_[..., 16:]):
        assert psnr(together[part], clean[part]) > psnr(alone[part], clean[part]) - 0.05


def test_a_note_says_so_only_if_the_neighbours_went_unused():
    unrelated = np.stack([CAMERA[:80, :80], CAMERA[100:180, 90:170]])
    assert "in 100% of the stack" in denoise(noisy(unrelated, 0.05), stack="time").notes[0]
    assert denoise(noisy(CELLS, 0.05), stack="volume").notes == []


@pytest.mark.parametrize("options", MODELS, ids=str)
@pytest.mark.parametrize("hole", [np.s_[5], np.s_[0], np.s_[4:8], np.s_[5, :, :50]], ids=str)
@pytest.mark.parametrize("value", [np.nan, -9999])
def test_a_missing_plane_reaches_no_neighbour(options, hole, value):
    image, options = noisy(CELLS, 0.05), options | {"stack": "volume", "nodata": -9999, "data_range": 1}
    hidden = np.zeros(image.shape, bool)
    hidden[hole] = True
    whole, holed = denoise(image, **options).image, denoise(np.where(hidden, value, image), **options).image
    np.testing.assert_array_equal(holed[hidden], value)
    for place in np.flatnonzero(~hidden.any(axis=(1, 2))):
        assert holed[place].mean() == pytest.approx(whole[place].mean(), rel=0.01)
        assert psnr(holed[place], CELLS[place]) > psnr(whole[place], CELLS[place]) - 3  # It has half the neighbours.


@pytest.mark.parametrize("options", MODELS, ids=str)
@pytest.mark.parametrize("places", [[5], [0], [5, 6]], ids=str)
def test_a_slice_that_is_masked_all_over_is_filled_from_its_neighbours(options, places):
    image, mask = np.rint(255 * noisy(CELLS, 0.05).clip(0, 1)).astype(np.uint8), np.zeros(CELLS.shape, bool)
    mask[places] = True
    one, other = (denoise(np.where(mask, k, image), mask=mask, stack="volume", **options).image for k in (0, 255))
    np.testing.assert_array_equal(one, other)
    others = np.delete(np.arange(len(image)), places)
    straight = np.apply_along_axis(lambda column: np.interp(places, others, column), 0, image[others])
    assert psnr(one[places] / 255, CELLS[places]) > psnr(straight / 255, CELLS[places]) - 0.5


@pytest.mark.parametrize("axes", ["ZYX", "TZYX", "ZTYX", "QYX", "TYX"])
def test_a_hyperstack_takes_one_mask_for_all_its_channels(axes, here):
    sides = {"T": 3, "Z": 3, "C": 2, "Y": 16, "X": 20}
    image = noisy(np.full(tuple(sides.values()), 0.5), 0.05).astype("f4")
    meant = axes.replace("Q", "Z")
    mask = np.random.default_rng(1).random([sides[name] for name in meant]) < 0.1
    tifffile.imwrite("in.tif", image, imagej=True, metadata={"axes": "TZCYX"})
    tifffile.imwrite("mask.tif", mask.astype("u1"), ome="Q" not in axes, metadata={"axes": axes}, photometric=1)
    report("inpaint", "in.tif", "out.tif", "--mask", "mask.tif")
    others = "".join(name for name in sides if name not in meant)
    expected = np.einsum(f"{meant},{others}->TZCYX", mask, np.ones([sides[name] for name in others], bool))
    np.testing.assert_array_equal(tifffile.imread("out.tif") != image, expected)


def test_a_mask_that_fits_no_axis_of_a_hyperstack_is_refused(here):
    tifffile.imwrite("in.tif", np.zeros((3, 4, 2, 8, 8), "u1"), imagej=True, metadata={"axes": "TZCYX"})
    np.save("mask.npy", np.zeros((5, 8, 8), "u1"))
    assert "holds 5 planes" in refusal("denoise", "in.tif", "out.tif", "--mask", "mask.npy", code=1)


def test_in_python_a_mask_may_leave_out_the_first_axes():
    image, mask = noisy(np.stack([CELLS[:5]] * 2), 0.05), CELLS[:5] > 0.6
    full = denoise(image, mask=np.stack([mask] * 2), **MODELS[0]).image
    np.testing.assert_array_equal(denoise(image, mask=mask, **MODELS[0]).image, full)


@pytest.mark.parametrize("options", [{"stack": "time"}, {"stack": "volume", "a": 0.02, "solver": "fast"}], ids=str)
@pytest.mark.parametrize("missing", [np.nan, np.inf, -9999])
@pytest.mark.parametrize("where", [np.s_[10, 10], np.s_[:]], ids=["a pixel", "a frame"])
def test_a_masked_frame_takes_no_missing_value_from_its_neighbour(options, missing, where):
    clean = sample("ball")[20:60, 20:60]
    frames, mask = noisy(np.stack([clean] * 6), 0.03), np.zeros((6, 40, 40), bool)
    mask[0], frames[1][where] = True, missing
    result = denoise(frames, mask=mask, nodata=-9999, **options).image
    assert psnr(result[0], clean) > 30
    np.testing.assert_array_equal(result[1][where], frames[1][where])
