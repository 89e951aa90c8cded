"""--noise poisson with --a or --b."""

import numpy as np
import pytest

from halm_cli import denoise
from halm_cli.image.stabilise import ReadNoise
from halm_cli.noise import measure, network
from halm_cli.noise.photons import fit_poisson
from halm_cli.noise.survey import Survey, visible_range
from tests.support import SAMPLES, halm, noisy, nuclei, psnr, report, sample


def fitted(image):
    patches = image.astype(np.float32)[None, None]
    return fit_poisson(Survey(*visible_range(patches), patches))


def counts(clean, gain):
    return gain * np.random.default_rng(0).poisson(clean / gain)


@pytest.mark.parametrize(("gain", "offset", "read"), [(0.3, 0, 0), (0.02, 0, 0), (0.02, 0.3, 0), (0.02, 0.1, 0.05)])
def test_the_gain_and_the_place_of_no_variance_are_found(gain, offset, read):
    found = fitted(noisy(offset + counts(sample("camera"), gain), read, seed=1))
    assert found.gain == pytest.approx(gain, rel=0.15)
    assert found.zero == pytest.approx(offset - read**2 / gain, abs=0.03)


def test_borders_hidden_pixels_and_saturation_do_not_bend_the_line():
    image = np.pad(counts(1.4 * sample("camera"), 0.02).clip(0, 1), 32)
    image[100:140] = np.nan
    assert fitted(image).gain == pytest.approx(0.02, rel=0.15)


def test_the_gain_of_sparse_photons_is_found():
    assert fitted(counts(0.2 * nuclei(), 1)).gain == pytest.approx(1, rel=0.15)


@pytest.mark.parametrize(
    "image",
    [
        np.zeros((128, 128)),
        np.full((128, 128), np.nan),
        np.indices((128, 128))[0] / 128,
        counts(sample("camera")[:5, :200], 0.02),
        counts(sample("camera")[:40, :40], 0.02),
    ],
    ids=["blank", "hidden", "ramp", "thin", "small"],
)
def test_a_picture_that_shows_no_growth_has_only_read_noise_and_keeps_the_given_kind(image):
    assert fitted(image) == ReadNoise()
    assert denoise(image, a=0.02, noise="poisson", max_iter=5).parameters["noise"] == "poisson"


@pytest.mark.usefixtures("here")
def test_photon_noise_is_removed_as_well_as_in_the_first_release():
    clean = SAMPLES / "astronaut_clean.png"
    halm("noise", clean, "in.png", "--sigma", 0.1, "--noise", "poisson")
    found = report(
        "denoise", "in.png", "out.png", "--a", 0.02, "--b", 0.005, "--noise", "poisson", "--reference", clean
    )
    assert found["parameters"]["noise"] == "poisson"
    assert found["psnr"] >= 27.435  # That release printed 27.44.


@pytest.mark.parametrize("kind", ["gaussian", "poisson", "speckle"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"solver": "fast", "color": "joint"},
        {"stack": "volume"},
        {"outliers": "remove"},
        {"mask": np.eye(64)},
    ],
    ids=lambda options: " ".join(options),
)
def test_without_refine_a_run_with_a_needs_no_fitted_coefficients(kind, options, monkeypatch, tmp_path):
    image = counts(np.stack([sample("astronaut")[:64, k : k + 64] for k in range(4)]), 0.02)
    options = options | {"a": 0.02, "noise": kind, "max_iter": 5}
    expected = denoise(image, **options).image
    monkeypatch.setattr(network, "COEFFICIENTS", tmp_path / "gone.npy")
    network.coefficients.cache_clear()
    np.testing.assert_array_equal(denoise(image, **options).image, expected)
    with pytest.raises(FileNotFoundError):
        denoise(image, refine=True, **options)


def test_the_texture_pass_measures_the_noise_after_the_stabiliser_that_the_solve_uses(monkeypatch):
    clean = sample("camera")
    image, options = counts(clean, 0.02), {"a": 0.04, "solver": "fast", "noise": "poisson"}
    monkeypatch.delattr(measure, "find_stabiliser")
    refined = denoise(image, refine=True, **options)
    assert refined.parameters["sigma"] == pytest.approx(np.std(image - clean), rel=0.1)
    assert psnr(refined.image, clean) > psnr(denoise(image, **options).image, clean)


def test_the_texture_pass_finds_the_photon_noise_of_a_picture_too_small_for_the_fit():
    ratios = []
    for top, left in 32 * np.array(list(np.ndindex(7, 7))):
        clean = sample("astronaut")[top : top + 16, left : left + 16]
        image = counts(clean, 0.03)
        ratios.append(denoise(image, a=0.04, noise="poisson", refine=True).parameters["sigma"] / np.std(image - clean))
    assert min(ratios) > 0.5
    assert np.median(ratios) == pytest.approx(1, abs=0.15)
