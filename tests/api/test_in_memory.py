import inspect
from dataclasses import fields

import numpy as np
import pytest

import halm_cli
from halm_cli import HalmError, denoise, inpaint
from halm_cli.settings import Settings
from halm_cli.system import memory
from tests.support import BACKENDS, noisy, psnr, sample

MODES = [{}, {"a": 0.02}, {"a": 0.02, "solver": "fast"}, {"a": 0.05, "noise": "speckle"}, {"a": 0.02, "refine": True}]
modes = pytest.mark.parametrize("options", MODES, ids=str)
SMALL = sample("astronaut", "noisy")[60:108, 80:120]


def test_the_public_names_are_these():
    assert halm_cli.__all__ == [
        "HalmError",
        "Record",
        "Result",
        "denoise",
        "denoise_dask",
        "denoise_dask_with_report",
        "inpaint",
        "iterate",
    ]
    assert all(callable(getattr(halm_cli, name)) for name in halm_cli.__all__)
    names = ["image", *(field.name for field in fields(Settings)), "noise_from", "mask", "channel_axis", "callback"]
    assert list(inspect.signature(denoise).parameters) == [*names, "progress", "part", "stack_axes"]


@modes
@pytest.mark.parametrize("dtype", ["u1", "i1", ">u2", "i2", "i8", "u8", "f2", "f4", "f8"])
def test_shape_type_and_input_are_kept_and_nothing_is_printed(options, dtype, capfd):
    image = (SMALL * (1 if "f" in dtype else 120)).astype(dtype)
    before = image.copy()
    result = denoise(image, **options).image
    assert (result.shape, result.dtype) == (image.shape, image.dtype)
    assert not np.array_equal(result, image)
    assert result.astype(float).mean() == pytest.approx(image.astype(float).mean(), rel=0.02)
    np.testing.assert_array_equal(image, before)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("dtype", ["u1", "i8", "f2", "f8"])
def test_zero_weights_return_the_input_exactly(dtype):
    image = np.random.default_rng(0).integers(0, 2**62 if dtype == "i8" else 200, (9, 7)).astype(dtype)
    result = denoise(image, a=0, b=0)
    np.testing.assert_array_equal(result.image, image)
    assert not np.shares_memory(result.image, image)
    assert (result.iterations, result.converged, result.energy) == (0, True, 0)


@pytest.mark.parametrize("options", MODES[:-1], ids=str)
@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("value", [0, 0.4, 1, 300.0])
@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (9, 1), (40, 33), (20, 20, 3)])
def test_a_constant_image_stays_constant(options, backend, value, shape):
    result = denoise(np.full(shape, float(value)), backend=backend, **options)
    np.testing.assert_allclose(result.image, value, rtol=1e-5, atol=1e-6)
    assert result.converged


@pytest.mark.parametrize("options", MODES[:-1], ids=str)
@pytest.mark.parametrize("shape", [(1, 200), (200, 1), (5, 70), (17, 19)])
def test_thin_and_tiny_images_are_denoised(options, shape):
    image = noisy(np.full(shape, 0.5), 0.03)
    assert denoise(image, **options).image.std() < 0.7 * image.std()


@modes
def test_non_finite_pixels_stay_and_do_not_spread(options):
    image = SMALL.copy()
    image[5, 5, 0], image[20:30, 20:30], image[0, 0, 2] = np.inf, np.nan, -np.inf
    finite, result = np.isfinite(image), denoise(image, **options).image
    np.testing.assert_array_equal(result[~finite], image[~finite])
    assert psnr(result[finite], denoise(SMALL, **options).image[finite]) > 30
    assert np.isnan(denoise(np.full((20, 20), np.nan), **options).image).all()


@modes
def test_hidden_colour_is_kept_and_does_not_bleed(options):
    alpha = np.broadcast_to(np.linspace(-1, 1, 40).clip(0), (48, 40))
    hidden = alpha == 0
    images = [np.dstack([np.where(hidden[..., None], colour, SMALL), alpha]) for colour in ([1, 0, 0], [0, 1, 1])]
    red, cyan = (denoise(image, **options).image for image in images)
    np.testing.assert_array_equal(red[~hidden], cyan[~hidden])
    np.testing.assert_array_equal(red[hidden], images[0][hidden])
    np.testing.assert_array_equal(red[..., 3], alpha)


def test_integers_are_rounded_and_clipped_where_floats_overshoot():
    image = np.rint(noisy(sample("circle"), 0.02).clip(0, 1) * 255)
    floats = denoise(image / 255, a=0.02, refine=True, sigma=0.1, data_range=1.0, noise="poisson").image
    integers = denoise(image.astype(np.uint8), a=0.02, refine=True, sigma=0.1, noise="poisson").image
    assert floats.min() < 0 or floats.max() > 1
    assert np.abs(integers - (floats * 255).clip(0, 255)).max() <= 1


def test_colour_goes_channel_by_channel_on_any_axis():
    expected = np.stack([denoise(SMALL[..., k], a=0.02).image for k in range(3)])
    np.testing.assert_array_equal(denoise(SMALL, a=0.02).image, np.moveaxis(expected, 0, -1))
    np.testing.assert_array_equal(denoise(np.moveaxis(SMALL, -1, 0), a=0.02, channel_axis=0).image, expected)


@pytest.mark.parametrize("options", [{"a": 0.05}, {"a": 0.3, "solver": "fast"}, {}], ids=str)
@pytest.mark.parametrize("looks", [1, 50])
def test_speckle_keeps_the_mean_brightness_and_survives_zeros(options, looks):
    clean = np.pad(sample("layers"), 8)
    image = clean * np.random.default_rng(0).gamma(looks, 1 / looks, clean.shape)
    result = denoise(image, noise="speckle", data_range=1, **options).image
    assert result.mean() == pytest.approx(clean.mean(), rel=0.01)
    assert psnr(result, clean) > psnr(image, clean) + 1


@pytest.mark.parametrize("options", [{"a": 0.01, "max_iter": 7}, {}], ids=str)
def test_the_callback_sees_the_history(options):
    seen = []
    result = denoise(sample("astronaut", "noisy"), callback=seen.append, **options)
    assert seen == result.history
    assert [(r.plane, r.iteration) for r in seen] == [(p, k + 1) for p in range(3) for k in range(result.iterations)]
    assert all(r.energy == pytest.approx(r.curvature + r.fidelity + r.penalty) for r in seen)
    assert result.energy == pytest.approx(sum(r.energy for r in seen if r.iteration == result.iterations))


def test_an_exception_in_the_callback_ends_the_run():
    with pytest.raises(ZeroDivisionError):
        denoise(SMALL, a=0.01, callback=lambda record: 1 / 0)


@pytest.mark.parametrize(
    "given",
    [{"model": "trv"}, {"model": "tac"}, {"alpha": 9}, {"solver": "paper"}, {"boundary": "periodic"}, {"tau": 2},
     {"tol": 0.01}, {"max_iter": 3}, {"color": "separate"}, {"noise": "speckle"}, {"refine": False}],
    ids=str,
)  # fmt: skip
def test_an_explicit_setting_wins_over_the_automatic_one(given):
    result = denoise(SMALL, **given)
    assert result.parameters.items() >= given.items()
    assert not np.array_equal(result.image, denoise(SMALL).image)
    assert psnr(result.image, sample("astronaut")[60:108, 80:120]) > 23


def test_either_weight_brings_the_paper_s_defaults():
    expected = {"a": 0.01, "b": 0.005, "alpha": 4, "tau": 0.1, "tol": 1e-5, "max_iter": 500, "boundary": "periodic"}
    expected |= {"solver": "paper", "color": "separate", "noise": "gaussian", "refine": False, "automatic": False}
    for given in ({"a": 0.01}, {"b": 0.005}):
        assert denoise(SMALL, **given).parameters.items() >= expected.items()


@pytest.mark.parametrize(
    "name", ["a", "b", "alpha", "tau", "tol", "sigma", "strength", "data_range", "max_iter", "threads"]
)
@pytest.mark.parametrize("value", [-1, np.nan, np.inf, "big", True])
def test_a_bad_number_is_refused_by_name(name, value):
    with pytest.raises(ValueError, match=f"^{name} must be"):
        denoise(SMALL, **{name: value})


@pytest.mark.parametrize(
    ("image", "options", "cause"),
    [
        (SMALL, {"a": 0.1, "sigma": 0.1}, "^sigma has no effect with a or b.*add refine=True"),
        (SMALL, {"b": 0.1, "strength": 2}, "^strength has no effect"),
        (SMALL, {"tau": "auto"}, "no effect on the fast solver"),
        (SMALL, {"a": 0, "model": "trv", "solver": "fast"}, "no step is safe"),
        (SMALL, {"model": "tv"}, "one of elastica"),
        (SMALL, {"channel_axis": 3}, "not an axis"),
        (SMALL[..., 0], {"color": "joint"}, "not RGB"),
        (SMALL, {"sigma": 25}, "of 255, pass 0.098"),
        (SMALL, {"sigma": 600}, "of 4095, pass 0.147"),
        (SMALL, {"sigma": 1e6}, "Divide it"),
        (SMALL, {"a": 0, "b": 0, "refine": True}, "^refine=True has no effect with a=0 b=0"),
        (SMALL[:6], {"a": 0.01, "refine": True}, "^refine=True has no effect"),
        (SMALL - 50, {"noise": "speckle"}, "negative"),
        (np.zeros(5), {}, "at least two axes"),
        (np.zeros((0, 5)), {}, "no pixels"),
        (np.zeros((5, 5), complex), {}, "complex128"),
    ],
)
def test_what_cannot_be_done_is_refused(image, options, cause):
    with pytest.raises(HalmError, match=cause) as refusal:
        denoise(image, **options)
    assert "--" not in str(refusal.value)


def test_warnings_are_returned_and_name_keywords():
    (warning,) = denoise(SMALL, a=0.01, max_iter=2).warnings
    assert warning.endswith('Raise max_iter or tol, or pass solver="fast".')


def test_a_picture_too_large_for_the_paper_solver_names_the_fast_one(monkeypatch):
    monkeypatch.setattr(memory, "available", lambda: 1e5)
    with pytest.raises(HalmError, match='Pass solver="fast"'):
        denoise(SMALL, a=0.01)
    assert denoise(SMALL, a=0.01, solver="fast").converged


def test_a_short_last_axis_holds_channels():
    np.testing.assert_array_equal(denoise(SMALL[..., :1]).image[..., 0], denoise(SMALL[..., 0]).image)
    film = np.stack([SMALL, SMALL[::-1]])
    np.testing.assert_array_equal(denoise(film).image, denoise(film, channel_axis=-1).image)


@pytest.mark.parametrize("stray", [1e5, -9999, -3.4e38])
@pytest.mark.parametrize(
    "options", [{"outliers": "keep"}, {"a": 0.01, "solver": "fast", "tol": 0, "max_iter": 20}], ids=str
)
def test_one_stray_value_does_not_set_the_scale(stray, options):
    image = sample("camera", "noisy").astype(np.float32)
    expected = denoise(image, **options).image
    image[5, 5] = stray
    result = denoise(image, **options).image
    assert result[5, 5] == pytest.approx(stray, rel=0.01)
    assert psnr(result[40:-40, 40:-40], expected[40:-40, 40:-40]) > 40


@pytest.mark.parametrize("shape", [(48, 48), (48, 48, 4), (4, 48, 48)])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"a": 0.01, "max_iter": 5},
        {"outliers": "remove", "stack": "time"},
        {"stripes": "both"},
        {"mask": np.eye(48)},
    ],
    ids=lambda options: str(list(options)),
)
def test_floats_near_their_limit_give_the_picture_that_smaller_ones_do(shape, options):
    image = np.random.default_rng(0).uniform(-2.99, 2.99, shape)
    large, small = (denoise((image * unit).astype(np.float32), **options).image / unit for unit in (1e38, 1e8))
    assert psnr(large, small) > 60
    assert np.abs(inpaint((image * 1e38).astype(np.float32), np.eye(48)).image).max() < 3e38
