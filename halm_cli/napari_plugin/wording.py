"""What the panel says. The messages of `denoise` name keywords, which become the panel's controls."""

import html
import re
from collections.abc import Iterator
from typing import Any

from halm_cli import Result
from halm_cli.napari_plugin.panel_options import OPTIONS, Choice, Switch

COLOURS = {"Warning": "#d9901a", "Error": "#e5534b"}  # Legible in the dark theme and in the light one.
_ONLY_IN_THE_COMMAND = re.compile(r"\b(sigma|max_iter|tau)\b")


def _replacements() -> Iterator[tuple[str, str]]:
    for option in OPTIONS:
        if isinstance(option, Choice):
            for value, label in option.labels.items():
                yield rf'(?<=\b[Pp]ass ){option.keyword}="{value}"', f"{option.label} to “{label}”"
                yield rf'\b{option.keyword}="{value}"', f"{option.label} “{label}”"
        elif isinstance(option, Switch):
            value = f'="{option.value}"' if isinstance(option.value, str) else "(?:=True)?"
            yield rf"\b(?:[Pp]ass|add) {option.keyword}{value}", f"tick “{option.label}”"
            yield rf"\b{option.keyword}={'True' if option.value is True else value[1:]}", f"“{option.label}”"
    yield r"\bdata_range=", "Data range to "
    yield r"\bdata_range\b", "Data range"
    yield (
        r"name a box that shows nothing else( with noise_region)?",
        "choose as Noise sample a rectangle that shows nothing else",
    )
    yield r"such as noise_region=\((\d+), (\d+), (\d+), (\d+)\)", r"such as the \3×\4 pixels from column \1, row \2"
    yield r"noise_region=\([\d, ]+\)", "the noise sample"
    yield r"To keep it, pass the image as floats", "To keep it, convert the layer to float32 first"
    yield r"\bpass(?= [A-Z])", "set"
    yield r"\bPass(?= [A-Z])", "Set"


def for_panel(message: str) -> str:
    for pattern, replacement in _replacements():
        message = re.sub(pattern, replacement, message)
    message = re.sub(r"(^|(?<=\. ))(?!halm\b|[ab]\b)[a-z](?![\w]*[_.=]\w)", lambda letter: letter[0].upper(), message)
    if lacking := _ONLY_IN_THE_COMMAND.search(message):
        message += f" Only the halm command has {lacking[0]}."
    return message


def paragraph(text: str, kind: str | None = None) -> str:
    """As HTML. `kind` is "Note", "Warning" or "Error"."""
    colour = f' style="color: {COLOURS[kind]}"' if kind in COLOURS else ""
    start, text = (f"<b{colour}>{kind}:</b> ", for_panel(text)) if kind else ("", text)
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
