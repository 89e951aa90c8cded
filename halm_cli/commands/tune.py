"""The search for a, b and α that the paper makes by hand: the best PSNR against the clean picture."""

import math
from collections.abc import Callable
from dataclasses import asdict, replace

import numpy as np

from halm_cli.commands.paths import check_distinct_files, open_input, open_reference
from halm_cli.commands.scoring import Scaled, check_comparable, on_same_scale, paired_with, score, with_own_scale
from halm_cli.elastica.models import MODELS
from halm_cli.engine.block_loop import BlockLoop
from halm_cli.engine.callbacks import Callbacks
from halm_cli.errors import FileError
from halm_cli.image.windows import from_whole_frames
from halm_cli.kernel import using_backend
from halm_cli.methods import resolve
from halm_cli.methods.job import plan_job
from halm_cli.reports import Report
from halm_cli.settings import FileOptions, Settings, as_flags

MOST_TRIALS = 90
START = (0.35, 0.1, 5.0)  # Length and bending, in units of the noise, and α. Photographs end near here.
LOWEST, HIGHEST = (1e-3, 1e-3, 0.25), (30.0, 30.0, 100.0)


def search(quality: Callable[[float, float, float], float]) -> None:
    """Nelder and Mead's search for the highest `quality`, on the logarithms of START's three numbers."""
    from scipy.optimize import minimize

    start = np.log(START)
    simplex, bounds = [start, *(start + np.eye(3) * 0.7)], np.log([LOWEST, HIGHEST]).T
    options = {"initial_simplex": simplex, "maxfev": MOST_TRIALS, "xatol": 0.05, "fatol": 0.003}
    minimize(lambda at: -min(quality(*np.exp(at)), 1e3), start, method="Nelder-Mead", bounds=bounds, options=options)


def tune_file(
    source: str, reference: str, settings: Settings, files: FileOptions, advance: Callable[[float], None] | None
) -> Report:
    backend = resolve(replace(settings, a=1)).backend  # This checks the options as they would be beside --a.
    check_distinct_files({"IN": source, "--reference": reference}, {}, False)
    with using_backend(backend), open_input(source, files) as picture, open_reference(reference, files) as given_clean:
        clean = paired_with(picture, given_clean)
        check_comparable(clean, picture, settings)
        noisy, notes = with_own_scale(picture, settings.data_range, settings)
        truth = on_same_scale(noisy, clean)
        before = score(truth, noisy, structure=False)
        if not before.squared_error:
            raise FileError(f"{picture.name} does not differ from its reference, so there is nothing to tune.")
        sigma = math.sqrt(before.squared_error / before.pixels)
        trials: dict[Settings, float] = {}

        def denoised(chosen: Settings) -> Scaled:
            stored = picture.as_source(whole_frames=True)
            frames = list(BlockLoop(stored, plan_job(stored, resolve(chosen)), Callbacks()).frames())
            return noisy._replace(read=from_whole_frames(frames.__getitem__))

        def psnr(chosen: Settings) -> float:
            if advance:
                advance(1 / MOST_TRIALS)
            return score(truth, denoised(chosen), structure=False).psnr

        def quality(length: float, bending: float, alpha: float) -> float:
            pair = MODELS[settings.model or "elastica"].coefficients(length * sigma, bending * sigma)
            a, b, alpha = (float(f"{value:.3g}") for value in (*pair, alpha))  # As they will be printed.
            chosen = replace(settings, a=a, b=b, alpha=alpha)
            if chosen not in trials:
                trials[chosen] = psnr(chosen)
            return trials[chosen]

        search(quality)
        best = max(trials, key=trials.__getitem__)
        after = score(truth, denoised(best))
        color = settings.color if settings.color in ("independent", "bayer") else None
        kept = {name: getattr(settings, name) for name in ("backend", "threads", "data_range")}
        automatic = psnr(Settings(color=color, **kept))
    given = {name: value for name, value in asdict(best).items() if value is not None and name != "threads"}
    reading = {name: getattr(files, name) for name in ("channel_axis", "max_pixels")}
    reading = {name: value for name, value in reading.items() if value != getattr(FileOptions, name)}
    return {
        "input": source,
        "reference": reference,
        "flags": as_flags(given | reading),
        "parameters": given,
        "psnr": after.psnr,
        "ssim": after.ssim,
        "input_psnr": before.psnr,
        "automatic_psnr": automatic,
        "trials": len(trials),
        "notes": notes,
    }
