"""Pictures to test with, and the steps that every test takes."""

import io
from pathlib import Path
from types import SimpleNamespace
from xml.etree import ElementTree

import numpy as np
import tifffile
from PIL import Image, ImageCms

from halm_cli.commands.denoise_file import denoise_file
from halm_cli.commands.request import Request
from halm_cli.files import open_picture, plan_output
from halm_cli.settings import FileOptions, Settings


def noise(shape, dtype="uint8", top=None):
    rng, dtype = np.random.default_rng(0), np.dtype(dtype)
    if dtype.kind == "f":
        return rng.normal(0, 100, shape).astype(dtype)
    limits = np.iinfo(dtype)
    return rng.integers(limits.min, top or limits.max, shape, dtype, endpoint=True)


def smooth(height=24, width=32):
    """An RGB picture without symmetry, which lossy formats reproduce closely."""
    y, x = np.mgrid[:height, :width]
    return np.dstack([40 + 4 * x, 30 + 6 * y, 200 - 2 * x - 3 * y]).astype(np.uint8)


def saved(path, pixels, **options):
    (pixels if isinstance(pixels, Image.Image) else Image.fromarray(pixels)).save(path, **options)
    return path


def loaded(path):
    with Image.open(io.BytesIO(Path(path).read_bytes())) as image:  # Windows locks a file that Pillow has mapped.
        image.load()
        return image


def profile():
    return ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


def frames_of(path, **options):
    with open_picture(str(path), **options) as picture:
        return list(picture.frames)


def planes_of(path, **options):
    with open_picture(str(path), **options) as picture:
        return [picture.read(index) for index in range(len(picture.frames))]


def pixels_of(path, **options):
    (pixels,) = planes_of(path, **options)
    return pixels


def rewritten(source, name=None, change=lambda pixels: pixels, channel_axis=None, **options):
    """Pass every frame of `source` through `change` into a file beside it."""
    target = source.with_name(name or f"out{source.suffix}")
    with open_picture(str(source), channel_axis=channel_axis) as picture:
        frames = (change(picture.read(index)) for index in range(len(picture.frames)))
        plan_output(picture, str(target), **options).write(frames, target)
    return target


def notes_for(source, name, **options):
    with open_picture(str(source)) as picture:
        return " ".join(picture.notes + plan_output(picture, name, **options).notes)


def with_corner(value):
    """A change that sets the first pixel."""

    def change(pixels):
        pixels[0, 0] = value
        return pixels

    return change


def assert_same(actual, expected):
    np.testing.assert_array_equal(actual, expected, strict=True)


def run(source, target, *, files=None, **settings):
    """`halm denoise` in this process. Returns its report."""
    return denoise_file(Request(str(source), str(target), Settings(**settings), FileOptions(**files or {})))


def round_trip(source, target, **files):
    return run(source, target, files=files, a=0, b=0)


def ome_images(path):
    """What tifffile finds in each image of an OME-TIFF. Voxels are in micrometres."""
    with tifffile.TiffFile(path) as file:
        images = ElementTree.fromstring(file.ome_metadata).findall("{*}Image")
        return [
            SimpleNamespace(
                name=image.get("Name"),
                axes=series.axes,
                values=series.asarray(),
                voxel=[(size := image[0].get(f"PhysicalSize{axis}")) and float(size) for axis in "ZYX"],
                interval=float(image[0].get("TimeIncrement", 0)),
                channels=[channel.get("Name") for channel in image[0].findall("{*}Channel")],
            )
            for image, series in zip(images, file.series, strict=True)
        ]
