"""What must not be taken for noise, and what must."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from scipy.spatial import KDTree
from skimage import data

from halm_cli import denoise
from tests.support import as_bytes, noisy, nuclei, points, psnr, sample

Y, X = np.indices((200, 200))
CLOTH = 0.5 + 0.2 * np.sin(1.9 * X + gaussian_filter(noisy(0.0 * X, 25), 5)) * np.sin(1.3 * Y)
TEXTURES = {name: getattr(data, name)()[:256, :256] / 255 for name in ("grass", "gravel", "brick")} | {"cloth": CLOTH}


def grain(shape, width):
    noise = gaussian_filter(noisy(np.zeros(shape), 1), width)
    return noise / noise.std()


@pytest.mark.parametrize("name", TEXTURES)
@pytest.mark.parametrize("side", [96, 200])
def test_a_clean_texture_is_spared(name, side):
    clean = TEXTURES[name][:side, :side]
    assert psnr(denoise(clean).image, clean) > 38


@pytest.mark.parametrize("name", TEXTURES)
@pytest.mark.parametrize("options", [{}, {"sigma": 0.08}], ids=str)
def test_a_noisy_texture_gets_better(name, options):
    clean = TEXTURES[name]
    image = noisy(clean, 0.08)
    result = denoise(image, **options)
    assert result.warnings == []
    assert psnr(result.image, clean) > psnr(image, clean) + 1.5


@pytest.mark.parametrize("width", [0.7, 1.2])
def test_coarse_grain_is_removed(width):
    clean = gaussian_filter(sample("camera"), 1)
    image = clean + 0.05 * grain(clean.shape, width)
    assert psnr(denoise(image).image, clean) > psnr(image, clean) + 3.5


def test_a_very_faint_picture_is_drawn_out_of_its_noise():
    clean = points(5, 64) / points(5, 64).std() * 0.25
    assert psnr(denoise(noisy(clean, 1)).image, clean) > 19


def test_a_given_sigma_is_trusted_where_no_noise_is_seen():
    clean = as_bytes(sample("circle"))
    result = denoise(clean, sigma=0.1)
    assert (result.parameters["sigma"], result.parameters["correlation"]) == pytest.approx((0.1, 0))
    assert result.iterations > 0


@pytest.mark.parametrize("count", [5, 100, 1500])
@pytest.mark.parametrize("dtype", [np.uint16, np.int32, np.float32])
@pytest.mark.parametrize("radius", [np.inf, 5])
def test_a_label_image_comes_back_unchanged(count, dtype, radius):
    distance, nearest = KDTree(np.random.default_rng(0).random((count, 2)) * 200).query(np.dstack([Y, X]))
    labels = ((nearest + 1) * (distance < radius)).astype(dtype)
    np.testing.assert_array_equal(denoise(labels).image, labels)


@pytest.mark.parametrize("blue", [0, 1])
def test_stains_stored_as_rgb_are_not_mixed(blue):
    rates = np.dstack([1 + 500 * points(1.2), 2 + 30 * nuclei(), blue * (3 + 20 * nuclei(seed=5))])
    result = denoise(np.random.default_rng(0).poisson(rates).astype(np.uint8))
    assert result.parameters["color"] == "separate"
    tops = rates[..., 0] > 0.8 * rates[..., 0].max()
    assert result.image[tops, 0].mean() == pytest.approx(rates[tops, 0].mean(), rel=0.12)
    assert result.image[..., 2].any() == blue


def test_stains_that_look_alike_but_share_no_edges_are_not_mixed():
    rates = np.dstack([2 + 20 * nuclei(seed=seed) for seed in (0, 3, 6)])
    assert denoise(np.random.default_rng(0).poisson(rates).astype(np.uint8)).parameters["color"] == "separate"


def test_gray_stored_as_rgb_stays_gray_and_is_denoised_as_well():
    image = sample("camera", "noisy")
    result = denoise(np.dstack([image] * 3))
    assert np.ptp(result.image, axis=2).max() < 1e-5
    assert psnr(result.image[..., 0], sample("camera")) > psnr(denoise(image).image, sample("camera")) - 0.15


def test_a_fourth_stain_gets_a_note_and_is_denoised_on_request():
    rates = np.dstack([1 + 20 * nuclei(128, seed) for seed in (0, 3, 6, 9)])
    image = np.random.default_rng(0).poisson(rates).astype(np.float32)
    as_alpha, independent = denoise(image), denoise(image, color="independent")
    np.testing.assert_array_equal(as_alpha.image[..., 3], image[..., 3])
    assert sum('color="independent"' in note for note in as_alpha.notes) == 1
    assert independent.parameters["color"] == "independent"
    for k in range(4):
        assert psnr(independent.image[..., k], rates[..., k]) > psnr(image[..., k], rates[..., k]) + 8


@pytest.mark.parametrize("alpha", [np.ones((256, 256)), np.linspace(0, 1, 256) * np.ones((256, 1)), nuclei()])
def test_real_alpha_gets_no_note(alpha):
    assert denoise(np.dstack([sample("astronaut", "noisy"), alpha])).notes == []


CHANGES = [(1000, 0), (1, 50), (1e-6, -3e-6)]


@pytest.mark.parametrize(("factor", "offset"), CHANGES)
@pytest.mark.parametrize("kind", ["gaussian", "poisson", "speckle", "uneven"])
def test_the_result_does_not_depend_on_scale_or_offset(kind, factor, offset):
    clean, rng = sample("camera"), np.random.default_rng(0)
    image = {
        "gaussian": noisy(clean, 0.05),
        "poisson": rng.poisson(30 * clean) / 30,
        "speckle": clean * rng.gamma(10, 0.1, clean.shape),
        "uneven": noisy(clean, np.linspace(0.01, 0.1, 256)),
    }[kind]
    assert psnr((denoise(factor * image + offset).image - offset) / factor, denoise(image).image) > 60


def test_a_chart_and_a_logo_come_back_unchanged():
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    canvas = FigureCanvasAgg(figure := Figure(figsize=(5, 4)))
    axes = figure.subplots()
    axes.plot(noisy(np.zeros(50), 1), ".-")
    axes.grid()
    canvas.draw()
    for drawing in (np.array(canvas.buffer_rgba()), data.logo()):
        np.testing.assert_array_equal(denoise(drawing).image, drawing)


@pytest.mark.parametrize(("dtype", "offset"), [("f4", 0), ("i2", 0), ("u1", 128)])
@pytest.mark.parametrize("stack", ["planes", "volume"])
def test_a_masked_map_keeps_its_constant_background(dtype, offset, stack):
    z, y, x = np.indices((12, 53, 63))
    inside = np.hypot(np.hypot((y - 26) / 23, (x - 31) / 28), (z - 6) / 9) < 1
    clean = 30 * np.sin(y / 7) * np.cos(x / 9)
    image = (offset + inside * noisy(clean, 8)).astype(dtype)
    result = denoise(image, stack=stack).image
    np.testing.assert_array_equal(result[~inside], offset)
    assert np.std((result - clean)[inside]) < 5
