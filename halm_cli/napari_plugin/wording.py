"""What the panel says. Where a remark of `denoise` names an option, the panel names its control."""

import html
from typing import Any

from halm_cli import Result
from halm_cli.napari_plugin.panel_options import OPTIONS, Number
from halm_cli.remarks import FLOAT_OUTPUT, Option, Remark, as_keyword

COLOURS = {"Warning": "#d9901a", "Error": "#e5534b"}  # Legible in the dark theme and in the light one.


def for_panel(remark: Remark) -> str:
    text, lacking = "", None
    for part in remark.parts:
        if isinstance(part, str):
            text += part if text else _capitalised(part)
        elif (phrases := _phrases_for(part, text)) is None:
            text, lacking = text + as_keyword(part), lacking or part.name
        else:
            (name, action), (before, _, verb) = phrases, text.rstrip().rpartition(" ")
            if action and verb.lower() in ("pass", "add"):  # That word gives way to the control's own verb.
                text = f"{before} {action if verb.islower() else _capitalised(action)}".lstrip()
            else:
                text += name if text and not text.endswith(". ") else _capitalised(name)
    return f"{text} Only the halm command has {lacking}." if lacking else text


def _phrases_for(option: Option, text: str) -> tuple[str, str | None] | None:
    """How to name the option, and how to say that it should be set. None if the panel has no control for it."""
    (keyword, value), control = option, OPTIONS.get(option.name)
    if option == FLOAT_OUTPUT:
        return "tick “Float output”", None
    if keyword == "noise_region":
        if text.endswith("such as ") and isinstance(value, tuple):
            return "a Noise sample of {2}×{3} pixels from column {0}, row {1}".format(*value), None
        return "the Noise sample", None
    if keyword == "spacing":
        return "the voxel size", None
    if control is None:
        return None
    name, values = control.label, control.values
    if isinstance(values, str | bool):
        return (f"“{name}”", f"tick “{name}”") if value in (None, values) else None
    if value is None:
        return name, None
    if isinstance(values, Number):
        return f"{name} {value}", f"set {name} to {value}"
    label = values.get(str(value))
    return (f"{name} “{label}”", f"set {name} to “{label}”") if label else None


def _capitalised(text: str) -> str:
    return text if text in ("a", "b") else text[:1].upper() + text[1:]


def paragraph(text: str, kind: str | None = None) -> str:
    """As HTML. `kind` is "Note", "Warning" or "Error"."""
    colour = f' style="color: {COLOURS[kind]}"' if kind in COLOURS else ""
    start = f"<b{colour}>{kind}:</b> " if kind else ""
    return f'<p style="margin: 0 0 4px 0">{start}{html.escape(text)}</p>'


def remarks_on(result: Result) -> str:
    """The noise that was measured, the warnings and the notes, as HTML."""
    remarks = [paragraph(text, "Warning") for text in result.warnings]
    if result.backend == "numpy":
        remarks.append(paragraph("halm runs many times slower here, as its kernel is not compiled.", "Warning"))
    remarks += [paragraph(text, "Note") for text in result.notes]
    each = [_noise_in(own) for own in result.parameters.get("channels", [result.parameters]) if "sigma" in own]
    measured = f"Measured noise{', channel by channel' if each[1:] else ''}: {'; '.join(each)}."
    return "".join([paragraph(measured) if each else "", *remarks])


def _noise_in(parameters: dict[str, Any]) -> str:
    if parameters["noise"] == "speckle":
        return f"speckle of {parameters['sigma']:.0%}"
    kind = "photon noise" if parameters["noise"] == "poisson" else "Gaussian"
    deviation = float(f"{parameters['sigma'] * parameters['data_range']:.3g}")
    return f"{kind}, deviation {deviation:g}"
