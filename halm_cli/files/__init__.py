"""Bytes ↔ picture. Each format's module, and its library, loads only when a file needs it."""

from halm_cli.files.common.atomic import atomic_output
from halm_cli.files.common.output import Output
from halm_cli.files.common.picture import Picture
from halm_cli.files.formats import open_picture, open_written, plan_output
from halm_cli.image.frame import Frame

__all__ = ["Frame", "Output", "Picture", "atomic_output", "open_picture", "open_written", "plan_output"]
