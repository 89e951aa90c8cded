"""Which planes `--polish` corrects, and what to say of those that it leaves."""

import math

from halm_cli.noise.noise import Noise
from halm_cli.planning.plan import Level, Polishing
from halm_cli.polish.correction import Polish
from halm_cli.polish.inputs import describe_noise

# Between neighbouring pixels, along either axis. The networks are fitted up to here, and beyond it some pictures lose.
MOST_CORRELATED = 0.55

_NO_NOISE = "--polish does nothing where there is no noise to remove."
_TOO_THIN = "--polish does nothing here, as the picture is too small for the texture pass, whose result it corrects."
_COARSE = "--polish does nothing on noise as coarse as this, where it can do harm."


def plan_polish(noise: Noise, stages: Level, strength: float) -> Polishing:
    """`stages` are those at full size. The network takes a `strength` above 1 for stronger noise."""
    noisy = [index for index, stage in enumerate(stages) if stage]
    if not noisy:
        return Polishing(note=_NO_NOISE)
    if any(stage and stage.variance is None for stage in stages):
        return Polishing(note=_TOO_THIN)
    groups = [noisy] if noise.mixing is not None and len(noisy) == 3 else [[index] for index in noisy]
    fine = [group for group in groups if max(noise.planes[group[0]].correlations()) <= MOST_CORRELATED]
    return Polishing(tuple(polish_for(noise, group, strength) for group in fine), None if fine == groups else _COARSE)


def polish_for(noise: Noise, group: list[int], strength: float) -> Polish:
    deviations = [strength * math.sqrt(noise.planes[index].variance) for index in group]
    return Polish(slice(group[0], group[-1] + 1), deviations, describe_noise(noise, group))
