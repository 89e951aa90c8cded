"""The network of halm_cli/polish/unet.py in PyTorch. Each filter is a matrix, as the Muon optimiser needs."""

import math

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import conv2d, linear, relu, silu

WIDTHS = 32, 64, 96  # The channels at half, quarter and eighth size.
STEPS_DOWN, STEPS_UP = (1, 2, 2), (2, 1)  # The residual layers at each size, on either way.
SUMMARY = 32  # The numbers that the description of the noise is reduced to.


def _unfolded(layer: Tensor) -> Tensor:
    """Each pixel's channels become 2×2 pixels."""
    count, channels, rows, columns = layer.shape
    cells = layer.permute(0, 2, 3, 1).reshape(count, rows, columns, 2, channels // 2).transpose(2, 3)
    return cells.reshape(count, 2 * rows, 2 * columns, channels // 4).permute(0, 3, 1, 2)


class Layer(nn.Module):
    """A convolution. The bias of one that changes the size depends on the noise."""

    def __init__(self, inputs: int, outputs: int, side: int, stride: int = 1, scale: float = 1, told: bool = False):
        super().__init__()
        self.side, self.stride, count = side, stride, side * side * inputs
        self.weights = nn.Parameter(scale * torch.randn(outputs, count) / math.sqrt(3 * count))
        self.bias = nn.Parameter(torch.zeros(outputs))
        self.by_noise = nn.Parameter(0.03 * torch.randn(outputs, SUMMARY)) if told else None

    def forward(self, layer: Tensor, summary: Tensor | None = None) -> Tensor:
        filters = self.weights.view(len(self.bias), self.side, self.side, -1).permute(0, 3, 1, 2)
        result = conv2d(layer, filters, self.bias, self.stride, (self.side - self.stride) // 2)
        return result if self.by_noise is None else result.add_(linear(summary, self.by_noise)[:, :, None, None])


class Network(nn.Module):
    def __init__(self, planes: int, described: int) -> None:
        super().__init__()
        self.summary = nn.Linear(described, SUMMARY)
        layers = {"in0": Layer(2 * planes, WIDTHS[0], 4, 2, told=True)}
        for level, width in enumerate(WIDTHS):
            layers |= {f"down{level}{k}": Layer(width, width, 3, scale=0.3) for k in range(STEPS_DOWN[level])}
            if level + 1 < len(WIDTHS):
                layers[f"in{level + 1}"] = Layer(width, WIDTHS[level + 1], 2, 2, told=True)
                layers[f"out{level + 1}"] = Layer(WIDTHS[level + 1], 4 * width, 1, told=True)
                layers |= {f"up{level}{k}": Layer(width, width, 3, scale=0.3) for k in range(STEPS_UP[level])}
        layers["out0"] = Layer(WIDTHS[0], 4 * 3 * planes, 3, scale=0.05)
        self.layers = nn.ModuleDict(layers)

    def forward(self, inputs: Tensor, description: Tensor) -> Tensor:
        terms = self._level(0, inputs, silu(self.summary(description)))
        return terms[:, 0::3] + terms[:, 1::3] * inputs[:, 0::2] + terms[:, 2::3] * inputs[:, 1::2]

    def _level(self, level: int, finer: Tensor, summary: Tensor) -> Tensor:
        layer = self.layers[f"in{level}"](finer, summary)
        for k in range(STEPS_DOWN[level]):
            layer = self.layers[f"down{level}{k}"](relu(layer)).add_(layer)
        if level + 1 < len(WIDTHS):
            layer = layer + self._level(level + 1, layer, summary)
            for k in range(STEPS_UP[level]):
                layer = self.layers[f"up{level}{k}"](relu(layer)).add_(layer)
        return _unfolded(self.layers[f"out{level}"](layer, summary))

    @torch.no_grad()
    def start_from(self, gray: "Network") -> None:
        """The first plane is treated as `gray` treats its only one, and the other planes begin with little effect."""
        own = self.state_dict()
        for name, known in gray.state_dict().items():
            target = own[name]
            if target.shape != known.shape:
                target *= 0.1
            if name == "layers.in0.weights":
                target, known = (x.view(len(x), 4 * 4, -1) for x in (target, known))
            elif name.startswith("layers.out0"):
                target, known = (x.view(4, len(x) // 4, -1) for x in (target, known))
            target[tuple(slice(side) for side in known.shape)] = known

    def coefficients(self) -> dict[str, np.ndarray]:
        """Filters are (rows, columns, inputs, outputs), and matrices (inputs, outputs)."""
        values = {"summary weights": self.summary.weight.T, "summary bias": self.summary.bias}
        for name, layer in self.layers.items():
            values[f"{name} weights"] = layer.weights.T.reshape(layer.side, layer.side, -1, len(layer.bias))
            values[f"{name} bias"] = layer.bias
            if layer.by_noise is not None:
                values[f"{name} by noise"] = layer.by_noise.T
        return {name: value.detach().numpy().astype(np.float16) for name, value in values.items()}
