"""Test inputs: a picture with noise of a known kind and level."""

import numpy as np

from halm_cli.commands.calibration import calibrate
from halm_cli.commands.paths import check_distinct_files, open_input, output_for
from halm_cli.commands.request import recipe_of
from halm_cli.commands.scoring import with_own_scale
from halm_cli.engine.output_frame import OutputFrame
from halm_cli.image.windows import whole_box
from halm_cli.settings import FileOptions
from halm_cli.system.threads import core_count

MOST_PHOTONS = 1e15  # NumPy draws no larger counts. Noise that faint is below float32's rounding.


def with_noise(clean: np.ndarray, kind: str, sigma: float, zero: float, rng: np.random.Generator) -> np.ndarray:
    """`clean` is on the [0, 1] scale, and so is `zero`, the value that stands for no light."""
    if kind == "gaussian":
        return clean + sigma * rng.standard_normal(clean.shape)
    if kind == "speckle":
        return clean + (clean - zero) * sigma * rng.standard_normal(clean.shape)
    light = np.nan_to_num(clean - zero).clip(0)
    if not light.any() or light.max() * light.mean() > MOST_PHOTONS * sigma**2:
        return clean
    gain = sigma**2 / light.mean()
    return gain * rng.poisson(light / gain) + zero


def add_noise_to_file(
    source: str, target: str, kind: str, sigma: float, seed: int, data_range: float | None, files: FileOptions
) -> list[str]:
    """Returns the notes for the user."""
    check_distinct_files({"IN": source}, {"OUT": target}, files.overwrite)
    rng = np.random.default_rng(seed)
    recipe = recipe_of("noise", {"noise": kind, "sigma": sigma, "seed": seed, "data_range": data_range}, files)
    with open_input(source, files) as picture:
        output = output_for(picture, target, files, recipe)
        with output.atomically(target) as temporary:
            scaled, notes = with_own_scale(picture, data_range)
            conversion = calibrate(output, scaled, files)

            def noisy(index: int) -> np.ndarray:
                pixels, frame, scale = picture.read_shared(index), picture.frames[index], scaled.scales[index]
                # Drawn in the order of the stored samples, as `rng.standard_normal(image.shape)` would be.
                clean = np.moveaxis(scaled.unit(index, pixels), 0, -1)
                values = np.nan_to_num(with_noise(clean, kind, sigma, scale.zero, rng))
                output_frame = OutputFrame(pixels, frame, scale, conversion)
                output_frame.store(whole_box(frame.shape), np.moveaxis(values, -1, 0))
                return output_frame.pixels

            output.write(map(noisy, range(len(picture.frames))), temporary, core_count())
        uses_scale = kind != "speckle" or files.dtype  # Speckle's sigma is relative to the brightness.
        return [*picture.notes, *output.notes, *(notes if uses_scale else [])]
