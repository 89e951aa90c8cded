"""Keep ImageJ's, OME's and tifffile's descriptions of a stack true of the new file."""

import json
import re
from html import unescape

import numpy as np

from halm_cli.files.photo.ifd import BYTE, LONG, Directory
from halm_cli.files.photo.tiff import tags

IMAGEJ_TYPES = ("uint8", "uint16", "int16", "float32")

_OME_FILE = re.compile(rb"""<(?:\w+:)?UUID\b((?:[^>"']|"[^"]*"|'[^']*')*?)(?:/>|>\s*([^<\s]*)\s*</(?:\w+:)?UUID>)""")


def convention_of(description: bytes) -> str | None:
    """One of "ImageJ", "OME" and "shaped" (tifffile's), or None for free text."""
    text = description.rstrip(b"\0 \r\n")
    if text.startswith(b"ImageJ="):
        return "ImageJ"
    if text.endswith(b"OME>"):
        return "OME"
    return "shaped" if text.startswith(b"{") and b'"shape":' in text else None


def shaped(shape: tuple[int, ...]) -> bytes:
    return json.dumps({"shape": shape}).encode() + b"\0"


def reshaped(description: bytes, *, gains_rgb: bool) -> bytes:
    """tifffile's description, once every plane has a directory and perhaps a palette has become RGB."""
    try:
        fields = json.loads(description.rstrip(b"\0"))
        if not fields.pop("truncated", False) and not gains_rgb:
            return description
        if gains_rgb:
            fields["shape"] += [3]
            if "axes" in fields:
                fields["axes"] += "S"
    except (ValueError, KeyError, TypeError):
        return description
    return json.dumps(fields).encode() + b"\0"


def ome_renamed(xml: bytes, name: str | None) -> bytes:
    """Drop the file's references to itself, unless they bear `name`. Readers then look in the file that they opened."""
    own = _own_uuid(xml)

    def rename(file: re.Match[bytes]) -> bytes:
        old = re.search(rb"""(?s)FileName\s*=\s*(["'])(.*?)\1""", file[1])
        return file[0] if file[2] != own or (old and unescape(old[2].decode(errors="replace")) == name) else b""

    return _OME_FILE.sub(rename, xml)


def ome_names_other_files(xml: bytes) -> bool:
    return b"BinaryOnly" in xml or re.search(rb"<(\w+:)?UUID\b", ome_renamed(xml, None)) is not None


def _own_uuid(xml: bytes) -> bytes | None:
    if root := re.search(rb"""<(?:\w+:)?OME\s[^>]*?\bUUID=["']([^"']*)""", xml):
        return root[1]
    named = {file[2] for file in _OME_FILE.finditer(xml)}
    return named.pop() if len(named) == 1 else None


def imagej_without_values(description: bytes) -> bytes:
    """Drop the display range and the value calibration, which are in the old type's units."""
    return re.sub(rb"\n(?:min|max|cf|c\d+|vunit)=[^\n\0]*", b"", description)


def drop_imagej_ranges(directory: Directory) -> None:
    """Drop each channel's display range. The tag holds an index of (kind, count), then the items."""
    data, lengths = directory.raw(tags.IMAGEJ_METADATA), directory.integers(tags.IMAGEJ_LENGTHS)
    if not lengths or sum(lengths) != len(data) or lengths[0] % 8 != 4:
        return
    ends = np.cumsum(lengths).tolist()
    index, *items = (data[end - length : end] for end, length in zip(ends, lengths, strict=True))
    kept = [index[:4]]
    for start in range(4, len(index), 8):
        count = int.from_bytes(index[start + 4 : start + 8], "little" if directory.order == "<" else "big")
        if index[start : start + 4] not in (b"rang", b"gnar"):
            kept[0] += index[start : start + 8]
            kept += items[:count]
        items = items[count:]
    directory.tags = directory.without((tags.IMAGEJ_METADATA, tags.IMAGEJ_LENGTHS)).tags
    if len(kept) > 1:
        directory.put(tags.IMAGEJ_METADATA, BYTE, b"".join(kept))
        directory.put(tags.IMAGEJ_LENGTHS, LONG, [len(item) for item in kept])
