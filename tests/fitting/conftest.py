"""Stand-ins for the evaluation data."""

import imageio.v3 as iio
import pytest

from tests.support import as_bytes, noisy, sample


@pytest.fixture(scope="session")
def data(tmp_path_factory):
    folder, colour, gray = tmp_path_factory.mktemp("data"), sample("astronaut"), sample("camera")
    pictures = {"free/photos/portrait": colour, "free/textures/lawn": gray, "free/science/x_tissue": colour}
    pictures |= {"clean/photos/bsd_1": colour, "clean/textures/D1": gray}
    for name in ("polyu/{}/camera_toy_1", "nam/{}/1_1", "oct/{}/00", "sidd/{}/1_1", "sidd/{}/17_1"):
        pictures |= {f"real/{name.format('noisy')}": noisy(colour, 0.02), f"real/{name.format('reference')}": colour}
    for name, picture in pictures.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        iio.imwrite(folder / f"{name}.png", as_bytes(picture))
    iio.imwrite(folder / "free/science/mri.png", as_bytes(gray).astype("uint16") * 16)
    return folder
