"""The panel's plain options. A row here makes the control, the keyword of `denoise` and the flag of the command."""

from typing import Literal, NamedTuple


class Number(NamedTuple):
    """From 0 to `most`. A short range gets a slider."""

    start: float
    most: float
    step: float
    decimals: int
    zero: str = ""  # What is shown in place of 0.


class PanelOption(NamedTuple):
    """It is passed on once the user has changed it. A number of the paper's model is always passed on."""

    label: str
    tip: str
    # A number, the labels of a drop-down list's values, or else the value of a check box that is ticked.
    values: Number | dict[str | None, str] | str | bool = True
    needs: Literal["automatic", "model"] | None = None  # With the other method it is disabled, and not passed on.


# "channels", "floats" and "paper" are the panel's own, and no keywords. Those from "noise" on are under More options.
OPTIONS = {
    "channels": PanelOption("All channels", "Also denoise the other layers of this size, type and place."),
    "stack": PanelOption(
        "Stack",
        "Denoise each plane alone, or with its neighbours along Z or in time. Neighbours remove more noise.",
        {None: "Planes", "volume": "Volume", "time": "Time series"},
    ),
    "strength": PanelOption(
        "Strength", "More is smoother. At 1, halm removes the noise it measures.", Number(1, 3, 0.05, 2), "automatic"
    ),
    "grain": PanelOption("Grain", "The share of the luminance's noise that is kept.", Number(0, 1, 0.05, 2)),
    "polish": PanelOption("Polish", "A neural network corrects the result. It takes longer.", needs="automatic"),
    "floats": PanelOption("Float output", "Do not round the result to integers. The values keep their units."),
    "noise": PanelOption(
        "Noise",
        "The kind of noise. Automatic measures it, or under the paper's model takes it to be Gaussian.",
        {None: "Automatic", "gaussian": "Gaussian", "poisson": "Photon noise", "speckle": "Speckle"},
    ),
    "outliers": PanelOption(
        "Hot pixels",
        "Automatic fills clear cases of hot and dead pixels. Remove also fills dense ones and dead lines.",
        {None: "Automatic", "remove": "Remove", "keep": "Keep"},
    ),
    "stripes": PanelOption(
        "Stripes",
        "Remove an offset or a gain of each row or column, or waves that lie over the whole picture.",
        {None: "None", "rows": "Rows", "columns": "Columns", "both": "Both", "periodic": "Periodic"},
    ),
    "color": PanelOption(
        "Colour",
        "Separate denoises channel by channel, and looks for no colour mosaic. Independent denoises alpha too.",
        {None: "Automatic", "separate": "Separate", "independent": "Independent", "bayer": "Bayer mosaic"},
    ),
    "data_range": PanelOption(
        "Data range", "The value that a and b take for 1, such as 4095 for 12 bits.", Number(0, 2**32, 1, 0, "By type")
    ),
    "paper": PanelOption("Use the paper's model", "Solve the elastica model with your own weights."),
    "a": PanelOption("a", "The weight of the length term. More is smoother.", Number(0.01, 100, 0.005, 5), "model"),
    "b": PanelOption("b", "The weight of the curvature term. More is rounder.", Number(0.005, 100, 0.005, 5), "model"),
    "solver": PanelOption("Fast solver", "Use the local, faster form of the algorithm.", "fast", "model"),
    "refine": PanelOption("Texture pass", "Restore fine detail after the solve.", needs="model"),
}
