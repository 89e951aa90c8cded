"""FFDNet's layers in PyTorch (Zhang, Zuo and Zhang, 2018), for timing only: their weights are random."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise

import torch
from torch import nn


def variants(colour: bool, side: int) -> list[Callable[[], object]]:
    """A run in float32 on each layout in memory. It works at half size, on four sub-pictures and a map of the noise."""
    channels, width, depth = (3, 96, 12) if colour else (1, 64, 15)
    sizes = [4 * channels + 1, *[width] * (depth - 1), 4 * channels]
    runs = []
    for layout in (torch.contiguous_format, torch.channels_last):
        pairs = ((nn.Conv2d(*pair, 3, padding=1), nn.ReLU(inplace=True)) for pair in pairwise(sizes))
        layers = nn.Sequential(*[layer for pair in pairs for layer in pair][:-1]).to(memory_format=layout)
        picture = torch.randn(1, sizes[0], side // 2, side // 2).to(memory_format=layout)
        runs.append(partial(torch.inference_mode()(layers.forward), picture))
    return runs
