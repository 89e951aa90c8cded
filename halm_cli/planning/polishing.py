"""Which planes `--polish` corrects, and what to say of those that it leaves."""

import math

from halm_cli.noise.noise import Noise
from halm_cli.planning.plan import Plan, Polishing
from halm_cli.polish.correction import Polish
from halm_cli.polish.inputs import describe_noise

# Between neighbouring pixels, along either axis. The networks are fitted up to here, and beyond it some pictures lose.
MOST_CORRELATED = 0.55

_NO_NOISE = "--polish does nothing where there is hardly any noise to remove."
_TOO_THIN = "--polish does nothing here, as the picture is too small for the texture pass, whose result it corrects."
_COARSE = "--polish does nothing on noise as coarse as this, where it can do harm."
_IN_DOUBT = "--polish does nothing where noise is this hard to tell from texture. If you know its level, pass --sigma."


def plan_polish(noise: Noise, plan: Plan) -> Polishing:
    """The network is told the measured noise, whatever --strength says."""
    noisy = [index for index, stage in enumerate(plan.levels[0]) if stage]
    if not noisy or plan.nearly_unchanged:
        return Polishing(note=_NO_NOISE)
    if any(stage and stage.variance is None for stage in plan.levels[0]):
        return Polishing(note=_TOO_THIN)
    steps, note = [], None
    for group in [noisy] if noise.mixing is not None and len(noisy) == 3 else [[index] for index in noisy]:
        first = noise.planes[group[0]]
        if max(first.correlations()) > MOST_CORRELATED:
            note = _COARSE
        elif first.doubt:
            note = _IN_DOUBT
        else:
            steps.append(polish_for(noise, group))
    return Polishing(tuple(steps), note)


def polish_for(noise: Noise, group: list[int]) -> Polish:
    deviations = [math.sqrt(noise.planes[index].variance) for index in group]
    return Polish(slice(group[0], group[-1] + 1), deviations, describe_noise(noise, group))
