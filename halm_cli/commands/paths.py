"""Guards on which files a run may read and replace."""

import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from halm_cli.errors import SettingError
from halm_cli.files import Output, Picture, open_picture, plan_output
from halm_cli.files.common.atomic import check_not_in_use
from halm_cli.files.common.guards import display_name
from halm_cli.files.common.names import comparable_name, format_in_folder
from halm_cli.files.common.signatures import is_store
from halm_cli.planning.stacks import AXES
from halm_cli.settings import FileOptions


def identity(path: str) -> object:
    """Equal for any two names of one file, whether it exists yet or not."""
    with suppress(OSError):
        status = os.stat(path)
        if status.st_ino:  # On Windows, some network and cloud drives give every file the number 0.
            return status.st_dev, status.st_ino
    return comparable_name(os.path.realpath(path))


def check_distinct_files(inputs: Mapping[str, str | None], outputs: dict[str, str | None], overwrite: bool) -> None:
    """Refuse an output that is another of the run's files, by role, or is in use. `overwrite` lets OUT replace IN."""
    if list(inputs.values()).count("-") > 1:
        raise SettingError("Standard input can be read only once. Name a file for the other picture.")
    seen = [(role, identity(path)) for role, path in inputs.items() if path and path != "-"]

    def roles_of(path: str) -> list[str]:
        return [role for role, taken in seen if taken == identity(path)]

    for role, path in outputs.items():
        if not path or path == "-":
            continue
        for other in roles_of(path):
            if (other, role) != ("IN", "OUT"):
                raise SettingError(f"{display_name(path)} is both {other} and {role}. Name another file.")
            if not overwrite:
                raise SettingError(f"{display_name(path)} is the input itself. Pass --overwrite to replace it.")
        folder = os.path.dirname(os.path.realpath(path))
        holders = [other for other in roles_of(folder) if other in inputs]
        if holders and format_in_folder(path) and not is_store(folder):
            raise SettingError(f"{display_name(path)} lies among the files of {holders[0]}. Name another place.")
        if role != "OUT" and Path(os.path.realpath(outputs["OUT"] or "-")) in Path(os.path.realpath(path)).parents:
            raise SettingError(f"{display_name(path)} lies in OUT, which is replaced whole. Name another place.")
        for own in filter(None, inputs.values()) if role == "OUT" and is_store(path) else ():
            if Path(os.path.realpath(path)) in Path(os.path.realpath(own)).parents and own != "-":
                raise SettingError(f"{display_name(own)} lies in OUT, which is replaced whole. Name another output.")
        seen.append((role, identity(path)))
    check_not_in_use(*outputs.values())


def open_input(path: str, files: FileOptions, stack: str | None = None, streams: bool = False) -> Picture:
    """A folder opens only under --stack, which says what its files are."""
    axis = stack and AXES.get(stack, "Q")
    return open_picture(
        path, max_pixels=files.max_pixels, channel_axis=files.channel_axis, folder_axis=axis, streams=streams
    )


def open_reference(path: str, files: FileOptions) -> Picture:
    """Open a picture that another is compared with. --channel-axis applies to it only if it is a .npy file."""
    axis = files.channel_axis if path.lower().endswith(".npy") else None
    return open_picture(path, max_pixels=files.max_pixels, channel_axis=axis, folder_axis="Q")


def output_for(picture: Picture, path: str, files: FileOptions, recipe: str) -> Output:
    options = {name: getattr(files, name) for name in ("format", "dtype", "quality", "keep_values")}
    return plan_output(picture, path, recipe=recipe, **options)
