"""What the constants in TUNED are worth: the change in each set's mean PSNR when one is divided or multiplied by 1.3.

To derive the constants again, move those whose row gains across the sets, and repeat; then run `make fit`.
Clean photographs are there as a brake: their column is the least PSNR, which should not fall.
"""

from unittest.mock import patch

import numpy as np

from halm_cli import denoise
from halm_cli.image import linear_light as light
from halm_cli.image import pyramid
from halm_cli.planning import recipe
from halm_cli.texture import refine

from .common import data_folder, pictures_in, psnr, quality_sets, table

TUNED = {
    recipe: "LENGTH BENDING ALPHA TAU ITERATIONS COARSE",
    refine: "REACH DENSE_REACH NOISE_IN_GUIDE OVERLAP_PENALTY SHARED_PENALTY THRESHOLD ELASTICA_SHARE WIENER",
    pyramid: "BLUR",
    light: "CURVE",
}


def main() -> None:
    data = data_folder(__doc__)
    sets, clean = quality_sets(data), pictures_in(data / "clean/gray") + pictures_in(data / "clean/color")

    def scores() -> np.ndarray:
        means = [np.mean([psnr(denoise(f).image, truth) for f, truth in pairs]) for pairs, _ in sets.values()]
        return np.array([*means, min(psnr(denoise(picture).image, picture) for picture in clean)])

    base = scores()
    print(table(("Constant", *sets, "clean"), [("as they are", *base)]), end="", flush=True)
    for module, names in TUNED.items():
        for name in names.split():
            value = getattr(module, name)
            for changed in (type(value)(value / 1.3), type(value)(value * 1.3)):
                with patch.object(module, name, changed):
                    refine.search_offsets.cache_clear()  # It holds two of the constants.
                    changes = " | ".join(f"{change:+.2f}" for change in scores() - base)
                refine.search_offsets.cache_clear()
                print(f"| {name} = {changed:.3g} | {changes} |", flush=True)


if __name__ == "__main__":
    main()
