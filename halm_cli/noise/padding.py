"""Keep padding and stray values out of a sample."""

from collections import Counter

import numpy as np

from halm_cli.noise.blocks import BLOCK, padded, squares_of
from halm_cli.noise.survey import bulk_range, quantile

LEAST_PADDING, MOST_PADDINGS = 0.02, 3  # The share of the blocks that one value fills, and how many values.
PADDING_GAP = 6  # In usual steps between pixels. Empty pixels among photon counts are one step from the others.


def _is_padding(channel: np.ndarray, value: float) -> bool:
    """Whether the value is common, and lies far from all others."""
    some = channel.ravel()[:: 2 * (channel.size // 2**13) + 1]
    if np.count_nonzero(some == value) <= some.size / 100:
        return False
    steps = np.abs(np.diff(np.where(channel[:, ::8] == value, np.nan, channel[:, ::8])))
    steps, gap = steps[steps > 0], np.fmin.reduce(np.abs(some[some != value] - value), initial=np.inf)
    return bool(steps.size > channel.size / 200 and gap > PADDING_GAP * quantile(steps, 0.5))


def _inner_padding(channel: np.ndarray) -> float:
    """A value that fills long runs in a picture whose other neighbours mostly differ, or NaN."""
    rows = channel[:, ::8]
    repeated = rows[..., 1:][rows[..., 1:] == rows[..., :-1]]
    value = quantile(repeated, 0.5) if repeated.size > rows.size / 100 else np.nan
    count, in_runs = np.count_nonzero(rows == value), np.count_nonzero(repeated == value)
    return value if in_runs > 0.9 * count and repeated.size - in_runs < 0.2 * (rows.size - count) else np.nan


def padding_values(channel: np.ndarray) -> tuple[float, ...]:
    """The values whose constant areas make a good part of a channel's patches."""
    blocks = squares_of(padded(channel, BLOCK))
    likely = blocks[blocks[..., 0, 0] == blocks[..., -1, -1]].reshape(-1, BLOCK**2)
    constant = Counter(likely[(likely == likely[:, :1]).all(axis=1), 0].tolist())
    least = LEAST_PADDING * blocks.size / BLOCK**2
    return tuple(value for value, count in constant.most_common(MOST_PADDINGS) if count >= least)


def tidied(channel: np.ndarray) -> tuple[np.ndarray, tuple[float, float]]:
    """With padding hidden, and stray values clipped. Also gives the range of most values."""
    low, high = bulk_range(channel)
    inner = _inner_padding(channel)
    for value in (low, high, inner):
        if low < value == inner < high or (value in (low, high) and _is_padding(channel, value)):
            channel = np.where(channel == value, np.nan, channel)
            low, high = bulk_range(channel)
    return channel.clip(low - 3 * (high - low), high + 3 * (high - low)) if low < high else channel, (low, high)
