import numpy as np
import pytest
from skimage.restoration import inpaint_biharmonic

from benchmarks.pictures import cut_bar, cut_ring, scratches
from halm_cli import HalmError, denoise, denoise_dask, inpaint
from halm_cli.engine import filling as engine
from halm_cli.image import tiles
from tests.support import BACKENDS, as_bytes, grain, noisy, psnr, sample

SCRATCHES = scratches((256, 256))
MASKS = {"scratches": SCRATCHES, "missing": np.random.default_rng(0).random((256, 256)) < 0.7}
MIXED = SCRATCHES[:90, :110] | (np.hypot(*np.mgrid[-5:85, -60:50]) < 18)
MODES = [{}, {"a": 0.05, "b": 1.5, "max_iter": 20}, {"a": 0.05, "solver": "paper", "max_iter": 3}]
modes = pytest.mark.parametrize("options", MODES, ids=str)


def spoiled(image, mask, value=0):
    result = image.copy()
    result[mask] = value
    return result


@pytest.mark.parametrize("name", ["camera", "astronaut"])
@pytest.mark.parametrize("kind", MASKS)
def test_it_beats_the_biharmonic_filling(name, kind):
    clean, mask = sample(name), MASKS[kind]
    theirs = inpaint_biharmonic(spoiled(clean, mask), mask, channel_axis=-1 if clean.ndim == 3 else None)
    assert psnr(inpaint(spoiled(clean, mask), mask).image, clean) > psnr(theirs, clean) + 0.3


@pytest.mark.parametrize("make", [cut_bar, cut_ring])
@pytest.mark.parametrize("options", [{}, {"a": 0.02, "b": 1.5}], ids=str)
def test_a_stroke_is_joined_across_a_gap_wider_than_itself_which_total_variation_cannot_do(make, options):
    clean, mask = make()
    stroke, ground = mask & (clean > 0.5), mask & (clean < 0.5)
    joined, cut = (inpaint(spoiled(clean, mask, 0.5), mask, **given).image for given in (options, {"a": 0.2, "b": 0}))
    assert np.mean(joined[stroke] > 0.5) > 0.85
    assert np.mean(joined[ground] < 0.5) > 0.9
    assert np.mean(cut[stroke] > 0.5) < 0.5


@modes
@pytest.mark.parametrize(("dtype", "top"), [("u1", 255), (">u2", 4095), ("i4", 2**30), ("f4", 1), ("f8", 1e-9)])
def test_known_pixels_stay_bit_for_bit_and_masked_ones_have_no_influence(options, dtype, top):
    image = (sample("astronaut", "noisy")[:90, :110] * top).astype(dtype)
    values = (0, np.nan) if "f" in dtype else (0, np.iinfo(dtype).max)
    one, other = (inpaint(spoiled(image, MIXED, value), MIXED, **options).image for value in values)
    np.testing.assert_array_equal(one, other, strict=True)
    np.testing.assert_array_equal(one[~MIXED], image[~MIXED], strict=True)
    assert psnr(one / top, image / top) > 20


def test_the_automatic_filling_does_not_depend_on_scale_or_offset():
    image = sample("camera")[:90, :110]
    assert psnr((inpaint(300 * image + 2000, MIXED).image - 2000) / 300, inpaint(image, MIXED).image) > 55


def test_an_edge_between_two_colours_gets_no_fringe_of_a_third():
    y, x = np.indices((96, 96))
    one, other = np.array([0.9, 0.2, 0.1]), np.array([0.1, 0.5, 0.8])
    clean = np.where((y > 0.6 * x + 20)[..., None], one, other)
    mask = (abs(x - 30) < 3) | (np.hypot(y - 60, x - 66) < 12)
    filled = inpaint(spoiled(clean, mask), mask).image[mask] - one
    axis = (other - one) / np.linalg.norm(other - one)
    assert np.linalg.norm(filled - np.outer(filled @ axis, axis), axis=1).max() < 0.03


def test_a_stack_takes_one_mask_or_one_for_each_frame():
    frame = sample("camera")[:90, :110]
    alone = inpaint(frame, MIXED).image
    for result in inpaint(np.stack([frame] * 5), MIXED).image:
        assert psnr(result, alone) > 50
    result = inpaint(np.stack([frame] * 5), np.stack([MIXED, *[np.zeros_like(MIXED)] * 4])).image
    assert psnr(result[0], alone) > 50
    assert (result[1:] == frame).all()


def test_hidden_pixels_stay_and_do_not_spread_and_alpha_is_filled():
    image = np.dstack([sample("astronaut")[:90, :110], np.ones((90, 110))])
    expected = inpaint(image, MIXED).image
    image[MIXED], image[:, :3, 0] = 0, np.nan
    result = inpaint(image, MIXED).image
    assert (np.isnan(result[..., 0]) == (np.isnan(image[..., 0]) & ~MIXED)).all()
    assert (result[..., 3] == 1).all()
    assert psnr(result[:, 20:], expected[:, 20:]) > 40


@pytest.mark.parametrize("shape", [(1, 2), (1, 40), (40, 1), (3, 5), (17, 9), (40, 40)])
@pytest.mark.parametrize("backend", BACKENDS)
def test_one_known_pixel_fills_any_shape(shape, backend):
    mask = np.arange(np.prod(shape)).reshape(shape) > 0
    result = inpaint(np.where(mask, 9.0, 0.25), mask, backend=backend)
    np.testing.assert_allclose(result.image, 0.25)
    assert ("may be inverted" in "".join(result.notes)) == (mask.size > 2)


def test_the_work_follows_the_holes(monkeypatch):
    solved, real = [], engine.minimise
    monkeypatch.setattr(engine, "minimise", lambda f, *rest: solved.append(f.size) or real(f, *rest))
    mask = np.zeros((3000, 3000), bool)
    mask[10:14, 20:60] = mask[2900:2930, 2900:2930] = True
    inpaint(np.tile(as_bytes(sample("camera")), (12, 12))[:3000, :3000], mask)
    assert 0 < sum(solved) < 20_000


def test_tiles_and_threads_leave_no_trace(monkeypatch):
    image, mask = sample("astronaut"), SCRATCHES | (np.hypot(*np.mgrid[-128:128, -128:128]) < 14)
    with monkeypatch.context() as patch:
        patch.setattr(tiles, "cover", lambda shape, *others: tiles.whole(shape))
        whole = inpaint(image, mask).image
    one, five = (inpaint(image, mask, threads=threads).image for threads in (1, 5))
    np.testing.assert_array_equal(one, five)
    assert psnr(one, image) == pytest.approx(psnr(whole, image), abs=0.2)


@modes
def test_the_callback_sees_a_history_whose_energy_falls(options):
    seen = []
    result = inpaint(sample("astronaut")[:90, :110], MIXED, callback=seen.append, **options)
    assert seen == result.history
    for plane in range(3):
        energies = [record.energy for record in seen if record.plane == plane]
        assert energies[-1] < energies[0]


@pytest.mark.parametrize("function", [inpaint, lambda image, mask: denoise(image, mask=mask)])
@pytest.mark.parametrize(
    ("mask", "cause"),
    [(np.ones((256, 256)), "covers every pixel"), (np.ones((3, 4)), r"shape \(3, 4\)"), ("mask.png", "Pass booleans")],
)
def test_a_mask_that_cannot_work_is_refused(function, mask, cause):
    with pytest.raises(HalmError, match=cause):
        function(sample("camera"), mask)


def test_an_empty_mask_changes_nothing():
    image, empty = sample("camera", "noisy"), np.zeros((256, 256))
    result = inpaint(image, empty)
    np.testing.assert_array_equal(result.image, image)
    assert not np.shares_memory(result.image, image)
    np.testing.assert_array_equal(denoise(image, mask=empty).image, denoise(image).image)


@pytest.mark.parametrize("name", ["camera", "astronaut"])
@pytest.mark.parametrize("options", [{}, {"a": 0.02, "solver": "fast"}, {"a": 0.02, "max_iter": 20}], ids=str)
def test_denoising_with_a_mask_fills_and_denoises(name, options):
    clean = sample(name)
    image = noisy(clean, 0.05)
    one, other = (denoise(spoiled(image, SCRATCHES, value), mask=SCRATCHES, **options) for value in (0, 1e6))
    np.testing.assert_array_equal(one.image, other.image)
    assert one.parameters["data_range"] == 1
    ideal = denoise(image, **options).image
    assert psnr(one.image[~SCRATCHES], clean[~SCRATCHES]) > psnr(ideal[~SCRATCHES], clean[~SCRATCHES]) - 0.3
    assert (
        psnr(one.image[SCRATCHES], clean[SCRATCHES])
        > psnr(inpaint(ideal, SCRATCHES).image[SCRATCHES], clean[SCRATCHES]) - 2
    )


def test_dask_takes_a_mask_and_removes_outliers_as_one_piece_does():
    import dask.array as da

    image, mask = noisy(np.tile(sample("astronaut"), (4, 2, 1)), 0.05), np.tile(SCRATCHES, (4, 2))
    image[mask], image[5::37, 3::41] = np.nan, 50
    chunked = denoise_dask(da.from_array(image, chunks=(400, 400, 3)), mask=mask).compute()
    assert psnr(chunked, denoise(image, mask=mask).image) > 50


@pytest.mark.parametrize("options", [{}, {"a": 0.01, "solver": "fast"}], ids=str)
def test_no_data_pixels_stay_reach_no_neighbour_and_are_not_made(options):
    holes, depth = MIXED, np.rint(noisy(np.full(MIXED.shape, 1000.0), 20)).astype(np.uint16)
    results = [denoise(spoiled(depth, holes, value), nodata=value, **options).image for value in (0, 60000)]
    np.testing.assert_array_equal(results[0] == 0, holes)
    np.testing.assert_array_equal(results[0][~holes], results[1][~holes])
    np.testing.assert_array_equal(denoise(depth, nodata=1000, **options).image == 1000, depth == 1000)


@pytest.mark.parametrize("samples", [2, 4])
def test_an_opaque_mask_with_alpha_marks_by_its_colour(samples):
    image = np.dstack([sample("astronaut")[:90, :110], np.ones((90, 110))])
    mask = np.dstack([MIXED] * (samples - 1) + [np.ones_like(MIXED)]) * np.uint8(255)
    np.testing.assert_array_equal(inpaint(image, mask).image, inpaint(image, MIXED).image)


def test_no_data_spares_saturated_colours_and_is_not_made_by_the_filling():
    red = np.broadcast_to(np.uint8([255, 0, 0]), (90, 110, 3))
    np.testing.assert_array_equal(inpaint(spoiled(red, MIXED, 7), MIXED, nodata=0).image, red)
    ramp = np.broadcast_to(np.where(np.arange(110) < 55, -1, 1).astype(np.int16), (90, 110))
    assert inpaint(ramp, MIXED, nodata=0).image.all()


def test_a_hole_among_hidden_pixels_is_filled_from_beyond_them():
    image, mask = np.pad(np.full((150, 150), np.nan), 10, constant_values=0.7), np.pad(np.ones((6, 6), bool), 82)
    np.testing.assert_allclose(inpaint(image, mask).image[mask], 0.7, rtol=1e-5)
    with pytest.raises(HalmError, match="nothing to fill from"):
        inpaint(image * np.nan, mask)


def voids(seed=1):
    return grain(9, seed=seed) > 1.1


@pytest.mark.parametrize("kind", ["hills", "whole metres", "faint noise"])
def test_wide_holes_in_a_smooth_surface_are_filled_as_well_as_by_the_biharmonic_filling(kind):
    surface = 100 * grain(20) + 2 * np.arange(256)
    given = {"hills": surface, "whole metres": np.rint(surface), "faint noise": noisy(surface, 0.3)}[kind]
    ours, theirs = inpaint(spoiled(given, voids()), voids()).image, inpaint_biharmonic(given, voids())
    assert psnr(ours[voids()], surface[voids()]) > psnr(theirs[voids()], surface[voids()]) - 1


def test_a_depth_map_keeps_its_edge_through_one_hole_and_its_slope_through_another():
    y, x = np.indices((128, 256))
    depth = np.where(x < 60, 1, 2 + 0.002 * x + 0.2 * np.sin(y / 30))
    at_edge, on_slope = (np.hypot(y - 64, x - centre) < 14 for centre in (60, 140))
    errors = np.abs(inpaint(spoiled(depth, at_edge | on_slope), at_edge | on_slope).image - depth)
    assert errors[on_slope].max() < 0.002
    assert errors[at_edge].mean() < np.abs(inpaint_biharmonic(depth, at_edge) - depth)[at_edge].mean() / 2


def test_a_hole_that_is_wider_than_the_exact_solve_reaches_has_no_crease():
    y, x = np.indices((300, 300))
    surface, hole = np.sin(x / 90) + (y / 300) ** 2, np.hypot(y - 150, x - 150) < 70
    filled = inpaint(spoiled(surface, hole), hole).image
    assert np.abs(filled - surface).max() < 2 * np.abs(inpaint_biharmonic(surface, hole) - surface).max()
    assert np.abs(np.diff(filled, 2)).max() < 0.1 * np.abs(np.diff(surface)).max()
