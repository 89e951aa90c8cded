"""Tell a camera's or a microscope's own file, which is a TIFF inside, from an ordinary TIFF or a plain mosaic."""

from typing import BinaryIO

from tifffile import TIFF

from halm_cli.files.photo.ifd import SUB_IFDS, Directory, DirectoryReader
from halm_cli.files.photo.tiff import tags

_MAKE = 271
_MAKERS_COMPRESSIONS = (262, 32767, 32769, 32770, 32772, 34713, 65535)  # Kodak, Sony, Epson, Samsung, Nikon, Pentax.


def is_mosaic(directory: Directory) -> bool:
    """Whether a page is one channel under a colour filter array of 2×2."""
    size, pattern = directory.integers(tags.CFA_SIZE), directory.raw(tags.CFA_PATTERN)
    photometric = directory.integer(tags.PHOTOMETRIC, tags.MIN_IS_BLACK)
    has_filters = photometric == tags.CFA or (photometric == tags.MIN_IS_BLACK and bool(size or pattern))
    is_two_by_two = list(size) == [2, 2] if size else len(pattern) in (0, 4)
    return has_filters and is_two_by_two and directory.integer(tags.SAMPLES, 1) == 1


def variety_of(stream: BinaryIO) -> str:
    """The format to read a file as that starts like a TIFF."""
    chain = DirectoryReader(stream, lenient=True).all()
    return "raw" if _is_camera_raw(chain) else "lsm" if chain and chain[0].find(tags.ZEISS_LSM) else "tiff"


def _is_camera_raw(chain: list[Directory]) -> bool:
    """A camera's own file has its mosaic beside a preview, in a compression of its own, or where no page points."""
    pages = [own for directory in chain for own in (directory, *directory.children.get(SUB_IFDS, []))]
    if any(page.find(tags.DNG_VERSION) for page in pages):
        return True
    if raw := [page for page in pages if page.integer(tags.PHOTOMETRIC, 0) in (tags.CFA, tags.LINEAR_RAW)]:
        decodes = chain[0].integer(tags.COMPRESSION, tags.UNCOMPRESSED) in TIFF.DECOMPRESSORS
        has_pixels = all(page.find(tags.STRIP_OFFSETS) or page.find(tags.TILE_OFFSETS) for page in pages)
        return not (decodes and has_pixels and all(map(is_mosaic, (chain[0], *raw))))
    only_previews = all(page.integer(tags.SUBFILE_TYPE, 0) == tags.OVERVIEW for page in pages)
    is_packed = any(page.integer(tags.COMPRESSION, 0) in _MAKERS_COMPRESSIONS for page in pages)
    return any(page.find(_MAKE) for page in chain[:1]) and (only_previews or is_packed)
