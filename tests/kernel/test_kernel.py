"""The kernel against NumPy, on every instruction set. test_sanitizers.py runs this file again."""

import itertools

import numpy as np
import pytest

from halm_cli import denoise, inpaint
from halm_cli.elastica import team
from halm_cli.elastica.biharmonic import smooth_holes
from halm_cli.elastica.models import MODELS
from halm_cli.elastica.problem import Problem
from halm_cli.elastica.state import active_around
from halm_cli.files.photo.png import decode
from halm_cli.image import colour, pyramid, residual
from halm_cli.image.frame import Frame, colours, hidden
from halm_cli.image.scale import type_scale
from halm_cli.image.stabilise import ClippedGaussian, Gaussian, Poisson
from halm_cli.kernel import kernel, using_backend
from halm_cli.noise import blocks, check, features, network, removed
from halm_cli.noise.noise import Noise, PlaneNoise
from halm_cli.outliers.candidates import standing_out
from halm_cli.polish.convolution import Filters, add_convolution
from halm_cli.system.threads import Threads
from halm_cli.texture import cubes, groups, native_groups, tracks
from halm_cli.texture.refine import WINDOW, search_offsets
from tests.support import minimise_on, noisy, psnr, sample

SHAPES = [(1, 1), (1, 2), (2, 1), (2, 2), (3, 15), (1, 16), (4, 17), (17, 1), (5, 32), (30, 33)]
OFFSETS = np.array([step for step in itertools.product(range(-5, 6), repeat=2) if step != (0, 0)], np.int32)


@pytest.fixture(autouse=True, params=kernel.instruction_sets())
def instruction_set(request):
    kernel.use(request.param)
    yield
    kernel.use(kernel.instruction_sets()[0])


@pytest.mark.parametrize("solver", ["paper", "fast"])
@pytest.mark.parametrize("boundary", ["periodic", "neumann"])
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("weighted", [False, True])
def test_solvers_agree_with_numpy_on_every_shape(solver, boundary, model, weighted):
    problem = Problem(model=model, boundary=boundary, solver=solver, tol=0, max_iter=14)
    for shape in SHAPES:
        image = np.random.default_rng(0).random(shape)
        weights = np.resize([2, 0, 0.5, 30, 1], shape) if weighted else None
        native, numpy = (minimise_on(backend, image, problem, weights=weights) for backend in ("native", "numpy"))
        assert psnr(native.image, numpy.image) > 70
        np.testing.assert_allclose(native.sums[-1].energy, numpy.sums[-1].energy, rtol=1e-3, atol=1e-9)


@pytest.mark.parametrize("solver", ["paper", "fast"])
@pytest.mark.parametrize("boundary", ["periodic", "neumann"])
@pytest.mark.parametrize("weighted", [False, True])
def test_solvers_agree_with_numpy_on_volumes(solver, boundary, weighted):
    for shape, model in zip(
        [(2, 1, 1), (1, 3, 5), (2, 2, 17), (3, 5, 16), (7, 4, 33), (20, 1, 2)], itertools.cycle(MODELS)
    ):
        depths = np.resize([0.7, np.inf, 3], (shape[0], 1, 1)) if solver == "fast" else 1.7
        problem = Problem(model=model, boundary=boundary, solver=solver, tol=0, max_iter=14, spacing=(depths, 1, 1.3))
        image, window = np.random.default_rng(0).random(shape), (slice(0, 5), slice(0, 3), slice(0, 20))
        weights = np.resize([2, 0, 0.5, 30, 1], shape) if weighted else None
        native, numpy = (minimise_on(b, image, problem, window, weights=weights) for b in ("native", "numpy"))
        assert psnr(native.image, numpy.image) > 70
        np.testing.assert_allclose(native.sums[-1].energy, numpy.sums[-1].energy, rtol=2e-3, atol=1e-9)


@pytest.mark.parametrize("shape", [(4, 16, 16), (5, 20, 68), (9, 36, 24)])
def test_tracks_and_cubes_agree_with_numpy(shape):
    rng, depth = np.random.default_rng(0), shape[0]
    clean = 20 * np.stack([sample("camera")[60 + k :, 60:][: shape[1], : shape[2]] for k in range(depth)], dtype="f4")
    volume, ones = noisy(clean, 1).astype(np.float32), np.ones(len(OFFSETS), np.float32)
    pairs = (module.match(volume[0], OFFSETS, ones, volume[1], 2) for module in (native_groups, groups))
    assert np.mean(np.equal(*pairs)) > 0.99
    own = groups.match(volume[1], OFFSETS, ones)
    motion = rng.integers(-30, 30, (2, depth, *own.shape[:2], 2), np.int32)
    for frame in (0, 2, depth - 1):
        assert np.mean(np.equal(*(m.follow(volume, frame, own, motion, 6) for m in (native_groups, tracks)))) > 0.99

    offsets, layers = np.mgrid[-3:4, -3:4, -3:4].reshape(3, -1).T.astype(np.int32), [(0, 0), (0, 2), (depth - 4, 0)]
    search = volume, layers, offsets, rng.random(len(offsets), np.float32) + 0.01
    found = cubes.match_cubes(*search)
    assert np.mean(native_groups.match_cubes(*search) == found) > 0.99
    for gains in (None, 0.1 + rng.random(len(found))):
        job = volume, clean, found, rng.random((4, 4)) + 0.5, np.array([0.4, 1, 1, 0.4]), gains
        np.testing.assert_allclose(native_groups.shrink_cubes(*job), cubes.shrink_cubes(*job), rtol=1e-3, atol=1e-4)


def test_the_automatic_pipeline_agrees_with_numpy_on_a_volume():
    image = noisy(np.stack([sample("camera")[60:93, 60 + k : 97 + k] for k in range(7)]), 0.1)
    assert psnr(*(denoise(image, sigma=0.1, stack="volume", backend=b).image for b in ("native", "numpy"))) > 60


@pytest.mark.parametrize(
    "options",
    [{}, {"boundary": "neumann", "tau": "auto"}, {"alpha": 0.01}, {"alpha": 3000, "tau": "auto", "max_iter": 40}],
)
def test_a_whole_paper_solve_agrees_with_numpy(options):
    image = sample("camera", "noisy")[40:90, 80:150]
    native, numpy = (denoise(image, a=0.01, backend=backend, **options) for backend in ("native", "numpy"))
    assert psnr(native.image, numpy.image) > 60
    assert native.iterations == pytest.approx(numpy.iterations, rel=0.05)


@pytest.mark.parametrize("boundary", ["periodic", "neumann"])
@pytest.mark.parametrize(("shape", "alpha"), [((130, 20), 4), ((37, 33), 0.1), ((70, 9), 3000), ((40, 3, 17), 0.2)])
@pytest.mark.parametrize(("solver", "tau"), [("paper", "auto"), ("paper", 0.1), ("fast", 10)])
def test_threads_that_share_an_iteration_change_nothing(solver, tau, shape, alpha, boundary, monkeypatch):
    monkeypatch.setattr(team, "PIXELS_FOR_EACH", 1)
    image = np.random.default_rng(0).random(shape)
    spacing = (1,) * len(shape)
    problem = Problem(alpha=alpha, boundary=boundary, solver=solver, tau=tau, tol=1e-9, max_iter=25, spacing=spacing)
    alone, *others = (minimise_on("native", image, problem, threads=threads) for threads in (1, 2, 5))
    for shared in others:
        np.testing.assert_array_equal(shared.image, alone.image)
        assert shared.sums == alone.sums


@pytest.mark.parametrize("shape", [*SHAPES, (40, 100)])
def test_the_work_around_holes_agrees_with_numpy(shape):
    image, holes = sample("camera")[60:, 60:][: shape[0], : shape[1]], np.zeros(shape, bool)
    holes[0, 0] = holes[5:9, 14:19] = holes[25:, -3:] = True
    active, problem = active_around(holes), Problem(0.05, 1, boundary="neumann", solver="fast", tol=0, max_iter=14)
    assert psnr(*(using_backend(backend)(smooth_holes)(image, holes, active) for backend in ("native", "numpy"))) > 90
    native, numpy = (minimise_on(b, image, problem, weights=1e4 * ~holes, active=active) for b in ("native", "numpy"))
    assert psnr(native.image, numpy.image) > 70
    np.testing.assert_allclose(native.sums[-1].energy, numpy.sums[-1].energy, rtol=1e-3, atol=1e-9)
    if not holes.all():
        assert psnr(*(inpaint(image, holes, backend=backend).image for backend in ("native", "numpy"))) > 55


@pytest.mark.parametrize("operation", [pyramid.halve, pyramid.double, lambda planes: pyramid.blur(planes, 0.23)])
def test_the_pyramid_agrees_with_numpy(operation):
    for shape in SHAPES:
        planes = np.random.default_rng(0).random((2, 3, *shape), np.float32)[:, ::2]
        np.testing.assert_allclose(operation(planes), operation(planes.astype(float)), rtol=1e-6)
        assert operation(planes).dtype == np.float32


@pytest.mark.parametrize("pixel_bytes", [1, 2, 3, 4, 6, 8])
def test_png_s_filters_are_undone_as_by_pillow(pixel_bytes):
    above, filtered = (np.random.default_rng(0).integers(0, 256, shape, np.uint8) for shape in (48, (25, 49)))
    filtered[:, 0] = np.arange(25) // 2 % 5
    native = decode._unfilter(filtered, above, pixel_bytes)
    with pytest.raises(ValueError, match="unknown filter"):
        decode._unfilter(filtered | 8, above, pixel_bytes)
    with using_backend("numpy"):
        np.testing.assert_array_equal(native, decode._unfilter(filtered, above, pixel_bytes))


def test_sums_cover_the_counted_window_alone():
    image, window = np.random.default_rng(0).random((20, 40)), (slice(3, 11), slice(7, 29))
    native, numpy = (minimise_on(b, image, Problem(solver="fast", max_iter=5), window) for b in ("native", "numpy"))
    np.testing.assert_allclose(native.sums, numpy.sums, rtol=1e-4, atol=1e-9)


@pytest.mark.parametrize("options", [{"a": 0.01, "max_iter": 5}, {"a": 0.01, "solver": "fast"}, {}])
def test_strided_and_read_only_arrays_give_the_same_result(options):
    view = sample("camera", "noisy").astype(np.float32).T[::-3, 1::5]
    view.flags.writeable = False
    np.testing.assert_array_equal(denoise(view, **options).image, denoise(view.copy(), **options).image)


@pytest.mark.parametrize("shape", [(16, 16), (20, 64), (16, 68), (36, 132)])
def test_grouping_and_shrinking_agree_with_numpy(shape):
    rng = np.random.default_rng(0)
    clean = 20 * sample("camera")[60:, 60:][: shape[0], : shape[1]].astype(np.float32)
    plane, penalties = noisy(clean, 1).astype(np.float32), rng.random(len(OFFSETS), np.float32) + 0.01
    found = groups.match(plane, OFFSETS, penalties)
    assert np.mean(native_groups.match(plane, OFFSETS, penalties) == found) > 0.995
    variance = rng.random((8, 8)) + 0.5
    filters = (None, False), (clean, False), (clean, True)
    for (pilot, whole), gains in itertools.product(filters, (None, 0.1 + 3 * rng.random(found.shape[:2]))):
        native, numpy = (m.shrink(plane, pilot, found, whole, variance, WINDOW, gains) for m in (native_groups, groups))
        assert psnr(native, numpy) > 70


@pytest.mark.parametrize("reach", [10, 11])  # Up to 10, the kernel works in strips.
@pytest.mark.parametrize("shape", [(16, 16), (56, 20), (28, 148), (48, 152), (24, 300)])
def test_shrinking_agrees_with_numpy_wherever_the_blocks_lie(shape, reach):
    rng = np.random.default_rng(0)
    plane, pilot = rng.normal(5, 2, (2, *shape)).astype(np.float32)
    leaders = np.mgrid[: shape[0] - 7 : 4, : shape[1] - 7 : 4][..., None]
    moves = rng.integers(-reach, reach + 1, (*leaders.shape[:3], 16)) * (np.arange(16) > 0)
    rows, columns = ((own + move).clip(0, side - 8) for own, move, side in zip(leaders, moves, shape, strict=True))
    found, gains = (rows * shape[1] + columns).astype(np.int32), 0.1 + 3 * rng.random(rows.shape[:2])
    for guide, whole in ((None, False), (pilot, False), (pilot, True)):
        arguments = plane, guide, found, whole, rng.random((8, 8)) + 0.5, WINDOW, gains
        assert psnr(native_groups.shrink(*arguments), groups.shrink(*arguments)) > 70


@pytest.mark.parametrize(
    "reach", [3, 4, 10]
)  # The kernel sorts their offsets in whole batches, or with some left over.
def test_groups_are_the_nearest_blocks_in_order(reach):
    plane = np.random.default_rng(0).integers(0, 8, (36, 84)).astype(np.float32)  # Sums of these are exact.
    offsets, _ = search_offsets(reach)
    found = (module.match(plane, offsets, np.ones(len(offsets), np.float32)) for module in (native_groups, groups))
    np.testing.assert_array_equal(*(own[1:-1, 1:-1] for own in found))


@pytest.mark.parametrize("shape", [(8, 8), (8, 136), (3, 24, 40), (2, 2, 64, 8)])
@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_the_blocks_statistics_agree_with_numpy(shape, unit):
    counts = np.random.default_rng(0).poisson(2, shape).astype(np.float32)
    counts[..., :8, 8:16] = 3
    planes, extremes = (counts + 100) * np.float32(unit), np.float32([100, 103]) * np.float32(unit)
    native, numpy = (blocks.describe(planes.astype(dtype), extremes.tolist()) for dtype in ("f4", "f8"))
    np.testing.assert_array_equal(native.equal, numpy.equal)
    for ours, theirs, size in zip(native[:-1], numpy[:-1], (unit**2, unit, unit**2, 1, 1), strict=True):
        assert ours.dtype == np.float32
        np.testing.assert_allclose(ours / size, theirs / size, rtol=1e-4, atol=1e-4)
    assert not native.powers[~native.varies].any()


def test_the_candidates_for_outliers_agree_with_numpy():
    for shape in [*SHAPES, (3, 150)]:
        planes = np.random.default_rng(0).integers(0, 20, (3, *shape))
        np.testing.assert_array_equal(*(standing_out(planes.astype(dtype), 3.1) for dtype in ("f4", "f8")))
    assert set(standing_out(planes.astype("f4"), 3.1).ravel()) == {-1, 0, 1}


@pytest.mark.parametrize("frames", [(), (3,)])
@pytest.mark.parametrize("uneven", [False, True])
@pytest.mark.parametrize("sharp", [False, True])
def test_spots_agree_with_numpy(frames, uneven, sharp):
    for shape in [*SHAPES, (61, 90)]:
        rng, found = np.random.default_rng(0), []
        kept, noise = rng.normal(size=(2, *frames, *shape))
        given = kept + noise + rng.choice([0, 15, -15], kept.shape, p=[0.99, 0.005, 0.005])
        variance = rng.uniform(0.5, 2, kept.shape) if uneven else None
        for dtype in ("f4", "f8"):
            arguments = (result := kept.astype(dtype)), given.astype(dtype), residual.WHITE_PEAKS, variance
            found.append((residual.find_spots(*arguments), result))
            residual.restore_spots(*arguments, sharp)
        (marks, native), (expected_marks, numpy) = found
        np.testing.assert_array_equal(marks, expected_marks)
        np.testing.assert_allclose(native, numpy, atol=1e-4)
    assert 0.01 < marks.mean() < 0.5
    assert np.abs(native - kept).max() > 1


@pytest.mark.parametrize(("dtype", "white"), [("u1", None), ("u2", None), ("u2", 4095), ("f4", None)])
@pytest.mark.parametrize(("samples", "step"), [(1, 1), (3, 1), (4, 1), (3, -2)])
def test_stored_values_go_to_the_unit_scale_and_back_exactly_as_in_numpy(dtype, white, samples, step):
    for shape in [*SHAPES, (2, 2100)]:
        frame, found = Frame((*shape, samples), np.dtype(dtype), white=white), []
        scale, planes = type_scale(frame), colours(np.empty(frame.shape), frame)[..., ::step].shape
        channels = np.random.default_rng(0).uniform(-0.1, 1.1, planes).astype("f4")
        for backend in ("native", "numpy"):
            with using_backend(backend):
                target = colours(pixels := np.zeros(frame.shape, dtype), frame)[..., ::step]
                found.append((scale.store(channels, target, frame), pixels, scale.to_unit(target, np.float32)))
        (sums, *native), (expected_sums, *numpy) = found
        assert all(map(np.array_equal, native, numpy))
        assert sums is expected_sums is None if dtype == "f4" else sums == pytest.approx(expected_sums, 1e-5, 1e-5)


@pytest.mark.parametrize("value", [np.nan, -np.nan, np.inf, -np.inf, -3.1e38])
def test_a_single_missing_value_is_found_wherever_it_lies(value):
    for shape, place in itertools.product([*SHAPES, (5, 7, 3)], (0, -1)):
        pixels = np.full(shape, -2.9e38, np.float32)
        assert hidden(pixels, frame := Frame(shape, pixels.dtype)) is None
        pixels.flat[place] = value
        assert hidden(pixels, frame).sum() == hidden(pixels[::-1, ::-1], frame).sum() == 1


@pytest.mark.parametrize(
    "change",
    [
        Poisson(0.02, -0.01, 0.1).forward,
        Poisson(0.02, -0.01, 0.1).inverse,
        ClippedGaussian(0, 1, 0.1).inverse,
        ClippedGaussian(-np.inf, 0.9, 0.2).inverse,
        lambda values: colour.blend(values, values[..., ::-1], 0.3),
        lambda values: pyramid.with_coarse(values, np.square(values[..., ::2, ::2])),
        lambda values: pyramid.with_coarse(values[0], np.square(values[0, ::2, ::2])),
    ],
)
def test_maps_on_values_agree_with_numpy(change):
    for shape in SHAPES:
        values = np.random.default_rng(0).uniform(-0.2, 1.2, (2, *shape)).astype("f4")
        values[1, 0, 0] = np.nan
        np.testing.assert_allclose(change(values), change(values.astype(float)), rtol=1e-5, atol=1e-6)
        assert change(values).dtype == np.float32


def test_moving_back_agrees_with_numpy():
    for shape in SHAPES:
        values, found = np.random.default_rng(0).random((3, 2, shape[0], shape[1] + 1), np.float32), []
        for given, shares, result in (values.astype(dtype) for dtype in ("f4", "f8")):
            found.append((removed.move_back(given[..., 1:], shares[0, :, 1:], result[..., 1:]), result))
        for native, numpy in zip(*found, strict=True):
            np.testing.assert_allclose(native, numpy, rtol=1e-4, atol=1e-6)


def test_mixing_colours_agrees_with_numpy():
    for shape in SHAPES:
        planes = np.random.default_rng(0).random((*shape, 3), np.float32).T
        native, numpy = (colour.mix(colour.OPPONENT.T, planes.astype(dtype)) for dtype in ("f4", "f8"))
        np.testing.assert_allclose(native, numpy, atol=1e-6)


@pytest.mark.parametrize("shape", [*SHAPES, (70, 67, 3)])
def test_the_automatic_pipeline_agrees_with_numpy(shape):
    image = noisy(np.full(shape, 0.5), 0.1)
    native, numpy = (denoise(image, sigma=0.1, backend=backend).image for backend in ("native", "numpy"))
    assert psnr(native, numpy) > 60


@pytest.mark.parametrize(
    ("side", "inputs", "outputs", "factor"), [(4, 2, 32, 0.5), (2, 5, 48, 0.5), (3, 32, 16, 1), (1, 7, 96, 2)]
)
@pytest.mark.parametrize("shape", [(2, 2), (4, 24), (6, 26), (10, 14)])
def test_convolutions_agree_with_numpy(side, inputs, outputs, factor, shape):
    rng = np.random.default_rng(0)
    filters = Filters(*(rng.standard_normal(size, np.float32) for size in ((side, side, inputs, outputs), outputs)))
    layer = rng.standard_normal((*shape, inputs))
    target = rng.standard_normal((*(int(factor * length) for length in shape), outputs // (4 if factor == 2 else 1)))
    native, numpy = (add_convolution(target.astype(t), layer.astype(t), filters) for t in ("f4", "f8"))
    np.testing.assert_allclose(native, numpy, atol=1e-4)


def test_a_residual_step_in_place_agrees_with_numpy():
    rng = np.random.default_rng(0)
    filters = Filters(*(rng.standard_normal(size, np.float32) for size in ((3, 3, 32, 32), 32)))
    layer = rng.standard_normal((5, 13, 32), np.float32)
    expected = add_convolution(layer.astype("f8"), np.maximum(layer, 0).astype("f8"), filters)
    np.testing.assert_allclose(add_convolution(layer, layer, filters, rectify=True), expected, atol=1e-4)


@pytest.mark.parametrize("shape", [*SHAPES, (8, 16), (41, 70)])
def test_the_checks_sums_agree_with_numpy(shape):
    rng = np.random.default_rng(0)
    given, result = rng.integers(4, size=(2, *shape)).astype("f4"), 3 * rng.random((2, *shape), np.float32)
    found = []
    for dtype in ("f4", "f8"):
        clues = removed.no_clues(given.astype(dtype))
        sums = removed.examine(given.astype(dtype), result.astype(dtype), 0.7, clues)
        found.append((sums, clues))
    for native, numpy in zip(*found, strict=True):
        assert native.dtype == np.float32
        np.testing.assert_allclose(native, numpy, rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("shape", [(1, 1, 8, 8), (1, 3, 32, 64), (1, 40, 64, 64), (3, 5, 64, 64)])
@pytest.mark.parametrize("scene", ["photograph", "burnt out", "blank"])
def test_the_noise_s_features_agree_with_numpy(shape, scene):
    channels, count, rows, columns = shape
    whole = noisy(np.tile(sample("astronaut"), (2, 2, 1)), 0.03).astype("f4").transpose(2, 0, 1)[:channels]
    patches = np.stack([whole[:, 64 * (k // 8) :, 64 * (k % 8) :][:, :rows, :columns] for k in range(count)], axis=1)
    patches[..., : {"photograph": 0, "burnt out": rows // 3, "blank": rows}[scene], :] = scene != "blank"
    native = features.measure_features(patches, channels == 3, False)
    with using_backend("numpy"):
        numpy = features.measure_features(patches, channels == 3, False)
    for count in (2, 3, 12):
        (shared,) = Threads(count).map(lambda own: features.measure_features(own, channels == 3, False), [patches])
        np.testing.assert_array_equal(shared.rows, native.rows)
    np.testing.assert_allclose(native.rows, numpy.rows, atol=0.02)  # Rounding may move a block to the next group.
    assert np.abs(native.rows - numpy.rows).mean() < 1e-4
    for name in ("references", "darks", "means"):
        np.testing.assert_allclose(getattr(native, name), getattr(numpy, name), rtol=1e-3, atol=1e-7)


@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 9, 70), (2, 50, 44), (1, 33, 3)])
@pytest.mark.parametrize("sigmas", [(0.0025,), (0.04,), (0.0025,) * 3, (0.03, 0, 0.05), (0, 0.04, 0)])
@pytest.mark.parametrize("joint", [False, True])
@pytest.mark.parametrize("uneven", [False, True])
def test_the_check_s_verdict_agrees_with_numpy(shape, sigmas, joint, uneven):
    clean = np.resize(sample("camera")[60 : 60 + shape[1], 90 : 90 + shape[2]], (len(sigmas), *shape))
    noise = Noise(Gaussian(), colour.OPPONENT if joint else None, list(map(PlaneNoise.white, sigmas)))
    variance = np.random.default_rng(0).uniform(0.5, 2, shape)[:, ::8, ::8] if uneven else None
    planes, told = (noisy(clean, 0.05), pyramid.blur(clean, 1 / 3)), check.context_of(noise, True, False)
    native, numpy = (
        check.find_shares(check.Removal(*(own.astype(dtype) for own in planes), noise, variance, told))
        for dtype in ("f4", "f8")
    )
    assert (native.dtype, numpy.dtype) == (np.float32, np.float64)
    np.testing.assert_allclose(native, numpy, atol=2e-3)


def test_arrays_that_do_not_fit_are_refused():
    plane = np.zeros((16, 16), np.float32)
    grid = np.zeros(10, np.float32), None, (1, 4, 4), 7, True, (0, 1, 0, 4, 0, 4), (None, 1, 1)
    with pytest.raises(ValueError, match="does not fit"):
        kernel.start(grid, ("elastica", 0.1, 0.1, 0, 1), kernel.new_team(), 1)
    with pytest.raises(ValueError, match="do not fit"):
        native_groups.shrink(plane, None, np.full((3, 3, 16), 200, np.int32), False, np.ones((8, 8)), WINDOW)
    with pytest.raises(ValueError, match="do not fit"):
        add_convolution(np.zeros((16, 15, 16), "f4"), plane[..., None], Filters(plane[:1, None, None], plane[0]))
    flags = np.zeros((16, 15), bool)
    for function, arguments in {
        kernel.mix: (plane, plane[0, :9], plane),
        kernel.with_coarse: (plane, 16, 16, plane[None], 0.2, plane),
        kernel.to_unit: (plane[None], 1, plane[:8]),
        kernel.from_unit: (plane[None], 1, 256, np.zeros((1, 16, 16), "u1"), np.zeros(2)),
        kernel.largest_size: (np.zeros((1, 16, 16), "u2"),),
        kernel.map_values: (plane, 0, 1, 1, 1, flags),
        kernel.blend: (plane, plane[:8], 0.5, plane),
        kernel.move_back: (plane[None], plane[None], plane.T[None]),
        kernel.standing_out: (plane, 16, 16, 1, flags),
        kernel.find_spots: ((plane, plane, plane, 16, 16, flags), 1, 1, 1),
        kernel.restore_spots: ((plane, plane, None, 16, 16, np.zeros(64, bool)), plane, 0, plane),
        kernel.examine: (plane, plane, 16, 16, 1, plane, plane),
        kernel.find_shares: (plane, plane, 16, 16, plane[0, :2], False, None, plane, network.arrays_of("check"), plane),
        kernel.plane_features: (plane, 16, 16, plane, 1, *(plane,) * 6, 0, 1),
        kernel.describe_blocks: (plane, 16, 16, np.zeros(64, np.int32), plane[:4], 0, 1, plane),
    }.items():
        with pytest.raises(ValueError, match="do not fit"):
            function(*arguments)


def test_the_process_keeps_its_denormals():
    denoise(np.zeros((4, 4)), a=0.01)
    assert (np.float32(1e-38) * np.full(1, 0.01, np.float32)).view(np.int32)[0] > 0
