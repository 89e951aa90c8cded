"""The text summaries."""

import math

from halm_cli.errors import NO_KERNEL
from halm_cli.files.common.guards import display_name
from halm_cli.reports import Report

MUCH_PUT_BACK = 0.2
MOST_LISTED = 6  # Channels.
MOST_FILES_LISTED = 20


def _number(value: float) -> str:
    """Three significant digits, or all those before the point if it has from four to six."""
    return f"{value:.0f}" if 100 <= value < 1e6 else f"{value:.3g}"


def _sigma_in_own_units(parameters: Report) -> str:
    """The same sigma as the file's user would state it. Speckle's is relative, and so has no unit."""
    if parameters["noise"] == "speckle":
        return f" = {_number(100 * parameters['sigma'])}% of the brightness"
    if parameters["data_range"] == 1:
        return ""
    return f" = {_number(parameters['sigma'] * parameters['data_range'])} in stored values"


def _noise_line(parameters: Report) -> str:
    sigmas = parameters["channel_sigmas"]
    each = f" ({', '.join(f'{sigma:.3g}' for sigma in sigmas)})" if len(sigmas) > 1 else ""
    each = f" (from {min(sigmas):.3g} to {max(sigmas):.3g})" if len(sigmas) > MOST_LISTED else each
    correlation = round(parameters["correlation"], 2) + 0  # Adding 0 drops the sign of −0.
    sigma = f"{parameters['sigma']:.3g}{each}{_sigma_in_own_units(parameters)}"
    return f"{parameters['noise']}, sigma {sigma}, correlation {correlation:.2f}"


def _solver_line(report: Report) -> str:
    energy = report["energy"]
    ending = "" if report["converged"] else " (the cap)"
    shown = f"{energy:.2f}" if energy >= 1 else f"{energy:.3g}"
    solver = f"{report['parameters']['solver']} on {report['backend']}"
    return f"{solver}, {report['iterations']} iterations{ending}, energy {shown}"


def _method_line(parameters: Report) -> str:
    """An automatic run's a and b are left out: passing them back would turn the automatic method off."""
    weights = [] if parameters["automatic"] else [f"{name} {parameters[name]:.3g}" for name in ("a", "b", "alpha")]
    noise, levels = parameters.get("noise", "gaussian"), parameters.get("levels", 1)  # Inpainting has neither.
    spectral = parameters["color"] == "spectral"
    extras = {
        parameters["boundary"]: True,
        "joint colour": parameters["color"] == "joint",
        f"{parameters.get('components')} components of {len(parameters.get('channel_sigmas', ()))} channels": spectral,
        "Bayer mosaic": parameters["color"] == "bayer",
        noise: noise != "gaussian" and "sigma" not in parameters,
        f"{levels} levels": levels > 1,
        "texture pass": parameters["refine"],
        "linear light": parameters.get("linear_light"),
    }
    return ", ".join([parameters["model"], *weights, *(word for word, applies in extras.items() if applies)])


def _stack_line(parameters: Report) -> str:
    parts = [parameters["stack"]]
    if parameters["spacing"]:
        parts.append(f"spacing {','.join(f'{size:.3g}' for size in parameters['spacing'])}")
    if parameters["likeness"] is not None:
        parts.append(f"likeness of neighbours {parameters['likeness']:.2f}")
    return ", ".join(parts)


def _channel_rows(parameters: Report) -> list[tuple[str, str]]:
    if parameters["automatic"] and parameters["a"] == 0:
        return [("noise", "none to remove")]
    noise = [("noise", _noise_line(parameters))] if "sigma" in parameters else []
    if parameters["automatic"]:
        return [*noise, ("method", f"automatic: {_method_line(parameters)}")]
    return [*noise, ("model", _method_line(parameters))]


def summary_rows(report: Report, only_channel: int | None = None) -> list[tuple[str, str]]:
    """Labels and texts. Channels that were treated alike are told once."""
    parameters = report["parameters"]
    channels = parameters.get("channels", [parameters])
    each = [_channel_rows(channel) for channel in channels]
    if only_channel is not None or all(rows == each[0] for rows in each):
        rows = each[only_channel or 0]
    else:
        rows = [(label, f"channel {number}: {text}") for number, own in enumerate(each) for label, text in own]
    if parameters.get("stack", "planes") != "planes":
        rows.append(("stack", _stack_line(parameters)))
    box = (region := parameters.get("noise_region")) and f"the box {','.join(map(str, region))}"
    if places := list(filter(None, (box, parameters.get("noise_from") and "the picture of --noise-from"))):
        rows.append(("from", f"the noise in {' of '.join(places)}"))
    if lines := parameters.get("stripes"):
        removed = f"offsets or gains removed from {lines.replace('both', 'rows and columns')}"
        rows.append(("lines", "any waves over the whole picture removed" if lines == "periodic" else removed))
    if parameters.get("polish"):
        rows.append(("polish", "corrected by a fitted network"))
    if parameters.get("nearly_unchanged"):
        rows.append(("result", "nearly unchanged, as hardly any noise was found"))
    if (share := report["put_back"]) >= MUCH_PUT_BACK:
        rows.append(("check", f"{share:.0%} of what was removed did not look like noise, and was put back"))
    counts = {"masked pixel": report["masked_pixels"], "outlier": report["outliers_filled"]}
    if any(counts.values()):
        rows.append(("filled", ", ".join(f"{n:,} {name}{'s' if n > 1 else ''}" for name, n in counts.items() if n)))
    rows.append(("solver", _solver_line(report)))
    if report["psnr"] is not None:
        rows.append(("PSNR", f"{report['input_psnr']:.2f} -> {report['psnr']:.2f} dB"))
        rows.append(("SSIM", f"{report['input_ssim']:.4f} -> {report['ssim']:.4f}"))
    return rows


def describe(report: Report) -> str:
    head = f"{display_name(report['input'])} -> {display_name(report['output'])} in {report['seconds']:.2f} s"
    return "\n".join([head, *(f"  {label:<7}{text}" for label, text in summary_rows(report))])


def describe_batch(outcome: Report) -> str:
    text = ", ".join(f"{outcome[status]} {status}" for status in ("done", "skipped", "failed"))
    text += f" in {outcome['seconds']:.1f} s"
    scored = [row for row in outcome["files"] if row.get("psnr") is not None]
    if scored:
        before, after = (math.fsum(row[key] for row in scored) / len(scored) for key in ("input_psnr", "psnr"))
        text += f"; mean PSNR {before:.2f} -> {after:.2f} dB"
    doubted = [row for row in outcome["files"] if any(_reasons_to_look(row))]
    # The gravest come first, as the list may be cut short.
    doubted.sort(key=lambda row: [not reason for reason in _reasons_to_look(row)])
    lines = [f"  {display_name(row['input'])}: {', '.join(filter(None, _reasons_to_look(row)))}" for row in doubted]
    if unlisted := lines[MOST_FILES_LISTED:]:
        lines[MOST_FILES_LISTED:] = [f"  and {len(unlisted)} more. --json tells of every file."]
    return "\n".join([text, "These files deserve a look:", *lines]) if lines else text


def _reasons_to_look(row: Report) -> tuple[str, ...]:
    """From the gravest down, each empty if it does not hold. A missing kernel says nothing about the file."""
    warnings, put_back = sum(warning != NO_KERNEL for warning in row.get("warnings", ())), row.get("put_back", 0)
    return (
        "failed" if row["error"] else "",
        f"{warnings} warning{'s' if warnings > 1 else ''}" if warnings else "",
        f"{put_back:.0%} of what was removed was put back" if put_back >= MUCH_PUT_BACK else "",
        "nearly unchanged" if row.get("parameters", {}).get("nearly_unchanged") else "",
    )


def describe_comparison(report: Report) -> str:
    return "\n".join(
        f"PSNR {row['psnr']:5.2f} dB  SSIM {row['ssim']:.4f}  {display_name(row['image'])}"
        for row in report["images"]
        if not row["error"]
    )


def describe_tuning(report: Report) -> str:
    return (
        f"PSNR {report['input_psnr']:.2f} -> {report['psnr']:.2f} dB, SSIM {report['ssim']:.4f}, of "
        f"{report['trials']} trials. With no flags, halm reaches {report['automatic_psnr']:.2f} dB."
    )
