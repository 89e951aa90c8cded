"""The Python function `iterate`."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

from numpy.typing import ArrayLike

from halm_cli.api.arrays import source_of
from halm_cli.elastica.models import CurvatureWeight, checked_weight
from halm_cli.elastica.state import Iterate, iterates
from halm_cli.errors import ImageError, SettingError
from halm_cli.image.frame import hidden
from halm_cli.image.windows import whole_box
from halm_cli.methods import Published
from halm_cli.noise.survey import survey_with_range
from halm_cli.planning.scaling import choose_scale
from halm_cli.remarks import errors_for_caller
from halm_cli.settings import Settings


@errors_for_caller()
def iterate(
    image: ArrayLike,
    *,
    a: float | None = None,
    b: float | None = None,
    model: str | CurvatureWeight | None = None,
    alpha: float | None = None,
    tau: float | Literal["auto"] | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
    boundary: str | None = None,
    data_range: float | None = None,
) -> Iterator[Iterate]:
    """Run the published algorithm on one gray picture, and yield `u`, `n`, `q` and `energy` after each iteration.

    It calls the functions of elastica/updates.py, in float64 on the scale [0, 1], and stops where `denoise` would.
    The parameters are those of `denoise`, with the paper's defaults.

    `model` may also be an object with the methods `weight(kappa)` and `slope(kappa)`, which give φ(κ) and φ′(κ) for an
    array of curvatures. For tau="auto" it needs the attribute `lipschitz` too, which is the greatest φ″.
    """
    named = model if isinstance(model, str | None) else None
    if named is not model and (a, b) != (None, None):
        raise SettingError("a and b have no effect on a model of your own. Leave them out.")
    given = Settings(a, b, named, alpha, "paper", tau, tol, max_iter, boundary, data_range=data_range)
    problem, (source, axes, _) = Published(given).problem, source_of(image, None, None)
    frame, (pixels,) = source.frames[0], source.read([0], whole_box(source.frames[0].shape))
    if len(axes.shape) != 2:
        raise ImageError(f"iterate takes one gray picture, but the shape is {axes.shape}. Pass one plane at a time.")
    if hidden(pixels, frame) is not None:
        raise ImageError("Some values are masked or not finite, which the paper's algorithm does not allow for.")
    if named is not model:
        problem = replace(problem, own_weight=checked_weight(model, needs_lipschitz=tau == "auto"))
    return iterates(choose_scale(frame, survey_with_range(source, [0]), data_range).to_unit(pixels, float), problem)
