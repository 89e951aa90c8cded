"""The panel's plain options. A row here makes the control, the keyword of `denoise` and the flag of the command."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class PanelOption:
    keyword: str
    label: str
    tip: str
    section: Literal["main", "more", "model"] = "main"
    needs: Literal["automatic", "model"] | None = None  # With the other method it is disabled, and not passed on.


@dataclass(frozen=True, kw_only=True)
class Switch(PanelOption):
    """A check box."""

    value: bool | str = True  # What is passed if it is ticked.


@dataclass(frozen=True, kw_only=True)
class Choice(PanelOption):
    """A drop-down list. Its first entry is chosen at the start, and None is not passed on."""

    labels: dict[str | None, str]


@dataclass(frozen=True, kw_only=True)
class Number(PanelOption):
    """A box for a number from 0 to `most`."""

    start: float
    most: float
    step: float
    decimals: int
    zero: str | None = None  # If it is given, 0 is shown as this, and is not passed on.


STACK = Choice(
    "stack",
    "Stack",
    "Denoise each plane alone, or with its neighbours along Z or in time. Neighbours remove more noise.",
    labels={None: "Planes", "volume": "Volume", "time": "Time series"},
)
OPTIONS: tuple[PanelOption, ...] = (
    STACK,
    Switch(
        "polish",
        "Polish",
        "Correct the result with a small neural network. It is a little better, and takes about twice as long.",
        needs="automatic",
    ),
    Choice(
        "outliers",
        "Hot pixels",
        "Automatic fills clear cases of hot and dead pixels. Remove also fills dense ones and dead lines.",
        "more",
        labels={None: "Automatic", "remove": "Remove", "keep": "Keep"},
    ),
    Choice(
        "stripes",
        "Stripes",
        "Remove an offset or a gain of each row or column, or waves that lie over the whole picture.",
        "more",
        labels={None: "None", "rows": "Rows", "columns": "Columns", "both": "Both", "periodic": "Periodic"},
    ),
    Choice(
        "color",
        "Colour",
        "Separate denoises channel by channel, and looks for no colour mosaic. Independent denoises alpha too.",
        "more",
        labels={None: "Automatic", "separate": "Separate", "independent": "Independent", "bayer": "Bayer mosaic"},
    ),
    Number(
        "data_range",
        "Data range",
        "The value that counts as 1, such as 4095 for 12-bit data. It sets the scale of a and b.",
        "more",
        start=0, most=2**32, step=1, decimals=0, zero="By type",
    ),
    Number(
        "a", "a", "The weight of the length term. More is smoother.", "model", "model",
        start=0.01, most=100, step=0.005, decimals=5,
    ),
    Number(
        "b", "b", "The weight of the curvature term. More is rounder.", "model", "model",
        start=0.005, most=100, step=0.005, decimals=5,
    ),
    Switch("solver", "Fast solver", "Use the local, faster form of the algorithm.", "model", "model", value="fast"),
    Switch("refine", "Texture pass", "Restore fine detail after the solve.", "model", "model"),
)  # fmt: skip
