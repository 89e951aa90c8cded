"""Notes and warnings about a plan."""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from halm_cli.image.axes import Stack
from halm_cli.image.frame import Frame
from halm_cli.image.orientation import Region, turned_lines
from halm_cli.image.pyramid import halve
from halm_cli.image.scale import Scale
from halm_cli.image.stabilise import ReadNoise, Stabiliser
from halm_cli.noise.measure import measure_noise
from halm_cli.noise.noise import Noise
from halm_cli.noise.survey import Survey
from halm_cli.patterns.stripes import LOOKED_AT, lines_with_stripes
from halm_cli.planning.scaling import used_bits
from halm_cli.remarks import Option, Remark

FAR_ABOVE = 3.0  # A given sigma that is this many times the measured one is likely a mistake, and gets a warning.
NOISY_ALPHA = 0.004  # The deviation, over the range.
MOST_TIES_IN_NOISE = 0.95  # Alpha with a greater share of equal neighbours is not noisy, so it is not measured.
MANY_CHANNELS, RELATED = 6, 0.3  # The second is the least correlation between two channels' steps, at a quarter size.
HARMLESS_SIGMA = 0.01  # Of the picture's range.
MOST_NAMED = 6  # Channels.


class ChannelNames:
    """Channels count from 0, as in the summary and the JSON. A name that the file gives follows in brackets."""

    def __init__(self, frames: Sequence[Frame], stacks: Sequence[Stack]) -> None:
        self._names = {number: str(place) for place, number in enumerate(dict.fromkeys(own.channel for own in frames))}
        for stack in (stack for stack in stacks if len(stack.description.channels) == stack.channels.max() + 1):
            for channel, name in enumerate(stack.description.channels):
                if name := "".join(filter(str.isprintable, name or "")):
                    self._names[frames[stack.frames[stack.channels == channel][0]].channel] += f" ({name})"

    def on(self, remarks: Iterable[tuple[int, Remark]]) -> list[Remark]:
        """Each remark comes with a `Frame.channel`. It is returned once, after its channels unless it holds for all."""
        channels: dict[Remark, dict[str, None]] = {}
        for number, remark in remarks:
            channels.setdefault(remark, {})[self._names[number]] = None
        return [self._after(list(names), remark) for remark, names in channels.items()]

    def _after(self, names: list[str], remark: Remark) -> Remark:
        if len(names) == len(self._names):
            return remark
        more = f" and {len(names) - MOST_NAMED} more" if names[MOST_NAMED:] else ""
        return Remark(
            "{} {}{}: {}", "channels" if names[1:] else "channel", ", ".join(names[:MOST_NAMED]), more, remark
        )


def sigma_warning(given: float, noise: Noise, sample: Survey, scale: Scale) -> Remark | None:
    """Warn of a given sigma that is far above the measured one. The sample is on the [0, 1] scale."""
    measured = noise.sigma
    most = max(FAR_ABOVE * measured, HARMLESS_SIGMA * sample.extent)
    if given <= most:
        return None
    readings = {unit: given / count for unit, count in _sigma_units(noise, sample, scale).items()}
    meant = [unit for unit, sigma in readings.items() if measured / 2 < sigma < 2 * measured]
    if given >= sample.extent / 2:  # Half the range is never meant as it stands, so a looser fit will do.
        meant += [unit for unit, sigma in readings.items() if measured / FAR_ABOVE <= sigma <= most]
    text = "{sigma} is far above the noise that the picture shows, {:.2g} on the 0 to 1 scale"
    start = Remark(text, measured, sigma=given)
    if meant:
        return Remark("{}. If you meant {:g} {}, pass {sigma:.3g}.", start, given, meant[0], sigma=readings[meant[0]])
    return Remark("{}, so detail will be lost. Pass {sigma:.2g}, or leave it out.", start, sigma=measured)


def _sigma_units(noise: Noise, sample: Survey, scale: Scale) -> dict[str, float]:
    """The units that the user may have meant, the likeliest first, and how many of each make 1."""
    if noise.stabiliser.name == "speckle":  # Its sigma is relative to the brightness.
        return {"percent": 100}
    units = {"in the stored values": scale.span} if scale.span not in (1, 255) else {}
    bits = used_bits(scale.span * max(sample.high - scale.zero, scale.zero - sample.low))
    if not scale.own and 2**bits < scale.span:
        units[f"of the {bits}-bit range"] = scale.span / (2**bits - 1)
    return units | {"gray levels of 255": 255, "percent": 100}


def doubt_warning(bounds: tuple[float, float], region: Region | None) -> Remark:
    text = (
        "noise is hard to tell from texture or relief here, so less is removed. The noise may be from {:.2g} "
        "to {:.2g} on the 0 to 1 scale. If you know it, pass {sigma}. {}"
    )
    return Remark(text, *bounds, _point_at(region))


def leftover_warning(region: Region | None) -> Remark:
    text = "what is left could be coarse noise, which is hard to tell from texture or relief."
    return Remark("{} If you know its level, pass {sigma}. {}", text, _point_at(region))


def mismatch_warning(name: Option, stronger: bool) -> Remark:
    if stronger:
        cause = "stronger than any in the picture, so detail will be lost"
    else:
        cause = "weaker than what varies in the picture, so little is removed"
    return Remark("the noise that {} shows is far {}. Check that it is the same noise, in the same units.", name, cause)


def _point_at(region: Region | None) -> Remark:
    text = "If noise is left, name a box that shows nothing else{} {noise_region}."
    return Remark(text, ", such as" if region else " with", noise_region=region)


def mosaic_notes(evidence: str | None) -> Iterator[Remark]:
    starts = {
        "header": "its header says that it is a colour mosaic",
        "mosaic": "it looks like a colour mosaic",
        "chequers": "it has strong chequers of single pixels",
    }
    if evidence in starts:
        doubt = "they are not to be kept" if evidence == "chequers" else "it is a gray picture"
        text = "{}, so its four sub-grids are treated apart, as with {}. If {}, pass {color}."
        yield Remark(text, starts[evidence], Option("color", "bayer"), doubt, color="separate")


def stripes_notes(survey: Survey) -> Iterator[Remark]:
    if seen := lines_with_stripes(survey.some_patches(LOOKED_AT).mean(axis=0)):
        lines = turned_lines(seen, survey.orientation)
        what = f"its {lines.replace('both', 'rows and columns')} seem to have stripes"
        what = "waves seem to lie over all of it" if lines == "periodic" else what
        yield Remark("{}. If those are not part of the scene, pass {stripes}.", what, stripes=lines)


def spectral_notes(patches: np.ndarray, count: int = 0) -> Iterator[Remark]:
    """`patches` are those of all channels, or of the middle ones among `count`."""
    if (count := count or len(patches)) >= MANY_CHANNELS:
        pair = halve(halve(np.nan_to_num(patches[len(patches) // 2 - 1 :][:2]).astype(np.float64)))
        first, second = np.diff(pair).reshape(2, -1)
        if first @ second > RELATED * math.sqrt(first @ first) * math.sqrt(second @ second):
            text = "its {} channels show the same things, so {color} would remove more noise, in less time."
            yield Remark(text, count, color="spectral")


def stack_note(choices: list[str]) -> Remark:
    text = f"neighbouring planes are alike, so {' or '.join(['{}'] * len(choices))} would remove more noise."
    return Remark(text, *(Option("stack", choice) for choice in choices))


def kind_notes(given: str | None, used: Stabiliser) -> Iterator[Remark]:
    if isinstance(used, ReadNoise):
        yield Remark(
            "no growth of the noise with brightness could be measured, so all of it counts as read noise, "
            "and dark and bright parts are smoothed alike."
        )
    elif given not in (None, used.name):
        text = "the noise does not grow with brightness, so it is treated as {} despite {noise}."
        yield Remark(text, used.name, noise=given)


def alpha_notes(patches: np.ndarray | None) -> Iterator[Remark]:
    """Alpha is flat or smooth. A stain that was taken for alpha has noise."""
    if patches is None or patches.size < 2 or np.mean(patches.flat[1:] == patches.flat[:-1]) > MOST_TIES_IN_NOISE:
        return
    low, high = float(patches.min()), float(patches.max())
    if not 0 < high - low < math.inf:
        return
    sample = Survey(0.0, 1.0, Scale(low, high - low).to_unit(patches, np.float32))
    if measure_noise(sample, 0.0, "gaussian", False).sigma >= NOISY_ALPHA:
        text = "the last channel is passed through as alpha, but looks like a noisy picture."
        yield Remark("{} To denoise it too, pass {color}.", text, color="independent")
