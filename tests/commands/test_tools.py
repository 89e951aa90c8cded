import imageio.v3 as iio
import nibabel
import numpy as np
import pytest
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

from halm_cli.commands.compare import compare_files
from halm_cli.reports import metrics
from halm_cli.settings import FileOptions
from tests.support import SAMPLES, halm, noisy, refusal, report, sample

pytestmark = pytest.mark.usefixtures("pictures")


@pytest.mark.parametrize("name", ["camera", "astronaut", "circle"])
@pytest.mark.parametrize("band", [1, 2**20])
def test_metrics_match_scikit_image(name, band, monkeypatch):
    monkeypatch.setattr(metrics, "BAND_PIXELS", band)
    paths = [str(SAMPLES / f"{name}_{kind}.png") for kind in ("clean", "noisy")]
    (found,) = compare_files(paths[0], paths[1:], None, FileOptions())["images"]
    clean, image = map(iio.imread, paths)
    wang = {"gaussian_weights": True, "sigma": 1.5, "use_sample_covariance": False}
    ssim = structural_similarity(clean, image, channel_axis=-1 if image.ndim == 3 else None, **wang)
    assert (found["psnr"], found["ssim"]) == pytest.approx((peak_signal_noise_ratio(clean, image), ssim), abs=1e-6)


def test_one_picture_in_any_type_compares_the_same():
    image = iio.imread("in.png")
    copies = {
        "16.npy": image * np.uint16(257),
        "unit.npy": image / 255,
        "float.npy": image * 1.0,
        "int.npy": image.astype(int),
    }
    for name, copy in copies.items():
        np.save(name, copy)
    scores = [row["psnr"] for row in report("compare", "clean.png", "in.png", *copies)["images"]]
    assert scores == pytest.approx([scores[0]] * 5)


def test_equal_and_tiny_pictures_compare():
    np.save("a.npy", [[0.5, np.nan]])
    np.save("b.npy", [[0.6, 0.1]])
    same, other = report("compare", "a.npy", "a.npy", "b.npy")["images"]
    assert (same["psnr"], same["ssim"], other["psnr"]) == (None, 1, pytest.approx(20))
    assert "inf dB" in halm("compare", "a.npy", "a.npy").stdout


def test_one_bad_image_does_not_stop_a_comparison():
    done = halm("compare", "clean.png", "gone.png", "in.png", code=1)
    assert "gone.png" in done.stderr
    assert done.stdout.endswith("in.png\n")


def test_gaussian_noise_is_numpy_s_own_draw():
    halm("noise", "colour.png", "out.npy", "--sigma", 0.1, "--seed", 7, "--dtype", "float64")
    np.testing.assert_allclose(np.load("out.npy"), noisy(sample("astronaut", "noisy"), 0.1, seed=7))


@pytest.mark.parametrize(
    ("kind", "dark", "bright"), [("speckle", 0.02, 0.08), ("poisson", 0.1 * 0.4**0.5, 0.1 * 1.6**0.5)]
)
def test_other_noise_grows_with_brightness(kind, dark, bright):
    clean = np.repeat([[0.2], [0.8]], 20000, axis=1)
    np.save("in.npy", clean)
    halm("noise", "in.npy", "out.npy", "--noise", kind, "--sigma", 0.1)
    assert np.load("out.npy").std(axis=1) == pytest.approx([dark, bright], rel=0.02)
    assert np.load("out.npy").mean(axis=1) == pytest.approx([0.2, 0.8], rel=0.01)


def test_noise_refuses_a_bad_level():
    assert "--sigma must be" in refusal("noise", "in.png", "out.png", "--sigma", "nan", code=2)


@pytest.mark.parametrize("options", [["--max-iter", 60], ["--solver", "fast", "--model", "trv", "--no-refine"]])
def test_tune_prints_flags_that_reproduce_its_best_result(options):
    tuning = "tune", "in.png", "--reference", "clean.png", *options
    best, flags = report(*tuning), halm(*tuning).stdout.split()
    denoising = "denoise", "in.png", "out.png", "--reference", "clean.png"
    assert flags == best["flags"]
    assert report(*denoising, *flags)["psnr"] == best["psnr"]
    assert best["psnr"] > report(*denoising, "--a", 0.01, *options)["psnr"] + 0.5


def test_tune_needs_a_difference():
    assert "nothing to tune" in refusal("tune", "in.png", "--reference", "in.png", code=1)


def test_data_range_goes_to_the_deeper_picture_in_either_order():
    np.save("12.npy", np.rint(sample("ball", "noisy") * 4095).astype(np.uint16))
    expected = report("compare", "clean.png", "in.png")["images"][0]["psnr"]
    for pair in (("clean.png", "12.npy"), ("12.npy", "clean.png")):
        assert report("compare", *pair, "--data-range", 4095)["images"][0]["psnr"] == pytest.approx(expected, abs=0.01)


def test_gray_compares_with_its_webp_which_is_stored_as_rgb():
    expected = report("denoise", "in.png", "out.webp", "--reference", "clean.png")["psnr"]
    assert report("compare", "clean.png", "out.webp")["images"][0]["psnr"] == pytest.approx(expected)


def test_tune_turns_its_reference_by_its_affine():
    volume = nibabel.Nifti1Image(np.random.default_rng(0).random((6, 7, 2), np.float32), np.eye(4))
    volume.to_filename("in.nii")
    volume.as_reoriented(np.array([(0, -1), (1, 1), (2, 1)])).to_filename("flipped.nii")
    assert "nothing to tune" in refusal("tune", "in.nii", "--reference", "flipped.nii", code=1)
