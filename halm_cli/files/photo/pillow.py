"""Arrays to and from Pillow, for the formats that it decodes or encodes."""

import io

import numpy as np
from PIL import Image

from halm_cli.files.common.bands import bands_of
from halm_cli.files.common.guards import interruptible

# Pillow's own limit is below real use. Every reader checks `max_pixels` before Pillow decodes.
Image.MAX_IMAGE_PIXELS = None


def to_array(image: Image.Image) -> np.ndarray:
    """Decode an 8-bit image. `np.asarray` would pass through two more whole copies."""
    interruptible(image.load)
    samples = len(image.getbands())
    pixels = np.empty((image.height, image.width, samples)[: 3 if samples > 1 else 2], np.uint8)
    for band in bands_of(pixels):
        pixels[band] = np.asarray(image.crop((0, band.start, image.width, band.stop)))
    return pixels


def encode(pixels: np.ndarray, mode: str, format: str, **options: object) -> bytes:
    """The file that Pillow writes for these pixels. The format's plugin must have been imported."""
    size, samples, file = pixels.shape[1::-1], np.ascontiguousarray(pixels), io.BytesIO()
    interruptible(lambda: Image.frombuffer(mode, size, samples, "raw", mode, 0, 1).save(file, format, **options))
    return file.getvalue()
