"""Notes and warnings about a plan."""

import math

import numpy as np

from halm_cli.image.orientation import Region
from halm_cli.image.scale import Scale
from halm_cli.image.stabilise import ReadNoise, Stabiliser
from halm_cli.noise.measure import measure_noise
from halm_cli.noise.noise import Noise
from halm_cli.noise.survey import Survey
from halm_cli.planning.scaling import used_bits

FAR_ABOVE = 3.0  # A given sigma that is this many times the measured one is likely a mistake, and gets a warning.
NOISY_ALPHA = 0.004  # The deviation, over the range.
MOST_TIES_IN_NOISE = 0.95  # Alpha with a greater share of equal neighbours is not noisy, so it is not measured.
NEARLY_UNCHANGED = "hardly any noise was found, so {} comes back nearly as it went in."
NOT_POLISHED_WITH_NEIGHBOURS = "--polish applies only to frames that are denoised alone, not with their neighbours."
HARMLESS_SIGMA = 0.01  # Of the picture's range.


def sigma_warning(given: float, noise: Noise, sample: Survey, scale: Scale) -> str | None:
    """Warn of a given sigma that is far above the measured one. The sample is on the [0, 1] scale."""
    measured = noise.sigma
    most = max(FAR_ABOVE * measured, HARMLESS_SIGMA * sample.extent)
    if given <= most:
        return None
    start = f"--sigma {given:g} is far above the noise that the picture shows, {measured:.2g} on the 0 to 1 scale"
    readings = {unit: given / count for unit, count in _sigma_units(noise, sample, scale).items()}
    meant = [unit for unit, sigma in readings.items() if measured / 2 < sigma < 2 * measured]
    if given >= sample.extent / 2:  # Half the range is never meant as it stands, so a looser fit will do.
        meant += [unit for unit, sigma in readings.items() if measured / FAR_ABOVE <= sigma <= most]
    if meant:
        return f"{start}. If you meant {given:g} {meant[0]}, pass --sigma {readings[meant[0]]:.3g}."
    return f"{start}, so detail will be lost. Pass --sigma {measured:.2g}, or leave it out."


def _sigma_units(noise: Noise, sample: Survey, scale: Scale) -> dict[str, float]:
    """The units that the user may have meant, the likeliest first, and how many of each make 1."""
    if noise.stabiliser.name == "speckle":  # Its sigma is relative to the brightness.
        return {"percent": 100}
    units = {"in the stored values": scale.span} if scale.span not in (1, 255) else {}
    bits = used_bits(scale.span * max(sample.high - scale.zero, scale.zero - sample.low))
    if not scale.own and 2**bits < scale.span:
        units[f"of the {bits}-bit range"] = scale.span / (2**bits - 1)
    return units | {"gray levels of 255": 255, "percent": 100}


def doubt_warning(bounds: tuple[float, float], region: Region | None) -> str:
    return (
        f"noise is hard to tell from texture or relief here, so less is removed. The noise may be from {bounds[0]:.2g} "
        f"to {bounds[1]:.2g} on the 0 to 1 scale. If you know it, pass --sigma. {_point_at(region)}"
    )


def leftover_warning(region: Region | None) -> str:
    return (
        "what is left could be coarse noise, which is hard to tell from texture or relief. "
        f"If you know its level, pass --sigma. {_point_at(region)}"
    )


def mismatch_warning(name: str, stronger: bool) -> str:
    if stronger:
        cause = "stronger than any in the picture, so detail will be lost"
    else:
        cause = "weaker than what varies in the picture, so little is removed"
    return f"the noise that {name} shows is far {cause}. Check that it is the same noise, in the same units."


def _point_at(region: Region | None) -> str:
    example = f", such as --noise-region {','.join(map(str, region))}" if region else " with --noise-region"
    return f"If noise is left, name a box that shows nothing else{example}."


def mosaic_note(evidence: str) -> str:
    if evidence == "chequers":
        return (
            "it has strong chequers of single pixels, so its four sub-grids are treated apart, as with --color bayer. "
            "If they are not to be kept, pass --color separate."
        )
    start = "its header says that it is" if evidence == "header" else "it looks like"
    return (
        f"{start} a colour mosaic, so its four sub-grids are treated apart, as with --color bayer. "
        "If it is a gray picture, pass --color separate."
    )


def stripes_note(lines: str) -> str:
    which = "rows and columns" if lines == "both" else lines
    return f"its {which} seem to have stripes. If those are not part of the scene, pass --stripes {lines}."


def kind_note(given: str | None, used: Stabiliser) -> str | None:
    if isinstance(used, ReadNoise):
        return (
            "no growth of the noise with brightness could be measured, so all of it counts as read noise, "
            "and dark and bright parts are smoothed alike."
        )
    if given in (None, used.name):
        return None
    return f"the noise does not grow with brightness, so it is treated as {used.name} despite --noise {given}."


def alpha_note(patches: np.ndarray | None) -> str | None:
    """Alpha is flat or smooth. A stain that was taken for alpha has noise."""
    if patches is None or np.mean(patches[..., 1:] == patches[..., :-1]) > MOST_TIES_IN_NOISE:
        return None
    low, high = float(patches.min()), float(patches.max())
    if not 0 < high - low < math.inf:
        return None
    sample = Survey(0.0, 1.0, Scale(low, high - low).to_unit(patches, np.float32))
    if measure_noise(sample, 0.0, "gaussian", False).sigma < NOISY_ALPHA:
        return None
    return (
        "the last channel is passed through as alpha, but looks like a noisy picture. "
        "To denoise it too, pass --color independent."
    )
