"""PNG of every bit depth and colour type."""

from halm_cli.files.photo.png.reader import Reader
from halm_cli.files.photo.png.writer import Writer

__all__ = ["Reader", "Writer"]
