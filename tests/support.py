"""Pictures, noise and the installed command, for all tests."""

import json
import os
import subprocess
import sys
import sysconfig
import time
from pathlib import Path

import imageio.v3 as iio
import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy.ndimage import gaussian_filter

from halm_cli.elastica.loop import minimise
from halm_cli.kernel import using_backend

ROOT = Path(__file__).parent.parent
SAMPLES = ROOT / "sample_images"
BIN = Path(sysconfig.get_path("scripts"))
HALM = str(BIN / "halm")
SHELL_ENVIRONMENT = os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
BACKENDS = ("numpy", "native")


def minimise_on(backend, *arguments, **keywords):
    with using_backend(backend):
        return minimise(*arguments, **keywords)


def sample(name, kind="clean"):
    return iio.imread(SAMPLES / f"{name}_{kind}.png") / 255


def noisy(clean, sigma, seed=0):
    return clean + sigma * np.random.default_rng(seed).standard_normal(clean.shape)


def as_bytes(image):
    return np.rint(255 * image.clip(0, 1)).astype(np.uint8)


def psnr(image, clean):
    return -10 * np.log10(np.mean((np.asarray(image, float) - clean) ** 2) + 1e-30)


def halm(*arguments, code=0, **options):
    encoding = "utf-8" if options.pop("text", True) else None
    done = subprocess.run([HALM, *map(str, arguments)], capture_output=True, encoding=encoding, **options)
    assert done.returncode == code, done.stderr
    return done


def report(*arguments, code=0):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(halm(*arguments, "--json", code=code).stdout, parse_constant=refuse)


def refusal(*arguments, code, **options):
    """The one line with which a command fails, having changed nothing in the working folder."""
    before = {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}
    done = halm(*arguments, code=code, **options)
    assert done.stdout == ""
    assert done.stderr.startswith("Error: ")
    assert done.stderr.count("\n") == 1
    assert {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()} == before
    return done.stderr


def without(module, *arguments):
    """Run the command as if `module` were not installed."""
    program = f"import sys; sys.modules[{module!r}] = None; from halm_cli.cli import main; main()"
    return subprocess.run([sys.executable, "-c", program, *map(str, arguments)], capture_output=True, encoding="utf-8")


def wait_until(condition):
    for _ in range(6000):
        if found := condition():
            return found
        time.sleep(0.01)
    raise AssertionError("it never happened")


def nuclei(side=256, seed=0):
    """Mottled bright shapes on black, from 0 to 1."""
    coarse, fine = (gaussian_filter(noisy(np.zeros((side, side)), 1, seed + k), width) for k, width in ((1, 9), (2, 2)))
    picture = gaussian_filter((coarse > 0.5 * coarse.std()) * np.exp(0.2 * fine / fine.std()), 1.3)
    return picture / picture.max()


def points(width, spacing=32, side=256):
    """Gaussian spots of flux 1, off the pixel grid."""
    centres = np.arange(spacing / 2, side, spacing) + np.resize([0, 0.3, 1.5, 2.8], side // spacing)
    profile = np.exp(-((np.arange(side)[:, None] - centres) ** 2) / (2 * width**2)).sum(axis=1)
    return np.outer(profile, profile) / (2 * np.pi * width**2)


def page_of_text(size, smoothing, paper, spacing):
    page = Image.new("L", (200, 200), paper)
    pen = ImageDraw.Draw(page)
    pen.fontmode = smoothing
    for top in range(0, 200, size + spacing):
        line = "Sphinx of black quartz, judge my vow 0123456789 " * 2
        pen.text((0, top), line[top % 7 :], fill=0 if paper else 240, font=ImageFont.load_default(size))
    return np.array(page)


def grain(width, shape=(256, 256), seed=0):
    """Noise of deviation 1, blurred by a Gaussian of that width."""
    noise = gaussian_filter(np.random.default_rng(seed).standard_normal(shape), width, mode="wrap")
    return noise / noise.std()
