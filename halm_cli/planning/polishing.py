"""Which planes `--polish` corrects, and what to say of those that it leaves."""

import math
from typing import TYPE_CHECKING, NamedTuple

from halm_cli.engine.plan import Level
from halm_cli.noise.noise import Noise
from halm_cli.planning.noise_choice import ChosenNoise
from halm_cli.remarks import Remark

if TYPE_CHECKING:
    from halm_cli.polish.correction import Polish

# Between neighbouring pixels, along either axis. The networks are fitted up to here, and beyond it some pictures lose.
MOST_CORRELATED = 0.55

_NO_NOISE = "{polish} does nothing where there is hardly any noise to remove."
_TOO_THIN = "{polish} does nothing here, as the picture is too small for the texture pass, whose result it corrects."
_COARSE = "{polish} does nothing on noise as coarse as this, where it can do harm."
_IN_DOUBT = "{polish} does nothing where noise is this hard to tell from texture. If you know its level, pass {sigma}."
_WITH_NEIGHBOURS = "{polish} applies only to frames that are denoised alone, not with their neighbours."


class Polishing(NamedTuple):
    corrections: tuple["Polish", ...] = ()
    reason: str | None = None  # Why some planes or all are left as they are.

    @property
    def notes(self) -> list[Remark]:
        return [Remark(self.reason, polish=True)] if self.reason else []


def plan_polish(chosen: ChosenNoise, level: Level, with_neighbours: bool) -> Polishing:
    """The network is told the measured noise, whatever --strength says."""
    noise, noisy = chosen.noise, [index for index, own in enumerate(level) if own]
    if with_neighbours or not noisy or chosen.nearly_nothing:
        return Polishing(reason=_WITH_NEIGHBOURS if with_neighbours else _NO_NOISE)
    if any(own and own.variance is None for own in level):
        return Polishing(reason=_TOO_THIN)
    corrections, reason = [], None
    for group in [noisy] if noise.is_joint and len(noisy) == 3 else [[index] for index in noisy]:
        first = noise.planes[group[0]]
        if max(first.correlations()) > MOST_CORRELATED:
            reason = _COARSE
        elif first.doubt:
            reason = _IN_DOUBT
        else:
            corrections.append(polish_for(noise, group))
    return Polishing(tuple(corrections), reason)


def polish_for(noise: Noise, group: list[int]) -> "Polish":
    from halm_cli.polish.correction import Polish
    from halm_cli.polish.inputs import describe_noise

    deviations = [math.sqrt(noise.planes[index].variance) for index in group]
    return Polish(slice(group[0], group[-1] + 1), deviations, describe_noise(noise, group))
