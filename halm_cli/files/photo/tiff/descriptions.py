"""Keep ImageJ's, OME's and tifffile's descriptions of a stack true of the new file."""

import json
import re
from html import escape, unescape

from tifffile import imagej_metadata_tag

from halm_cli.files.photo.ifd import ASCII, Directory
from halm_cli.files.photo.tiff import tags

IMAGEJ_TYPES = ("uint8", "uint16", "int16", "float32")
# Readers know these files by the exact text of their Software tag, or parse it.
_FIXED_SOFTWARE = (b"MetaSeries", b"ISS Vista", b"EPICS areaDetector", b"SI.")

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


def ome_with_record(xml: bytes, made_by: str) -> bytes:
    """Add to the programs that the root element names as its Creator."""
    record = escape(made_by).encode()
    added, count = re.subn(
        rb"""(?s)(<(?:\w+:)?OME\s[^>]*?\bCreator=(["']).*?)\2""", rb"\1; %s\2" % record, xml, count=1
    )
    return added if count else re.sub(rb"<(?:\w+:)?OME(?=[\s>])", rb'\g<0> Creator="%s"' % record, xml, count=1)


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


def update_imagej(directory: Directory, items: dict, made_by: str, *, stale: bool) -> None:
    """Store ImageJ's `items` with the record in their Info, unless that is JSON, and without `stale` display ranges."""
    items = {name: item for name, item in items.items() if not (stale and name == "Ranges")}
    if not (info := items.get("Info", "")).startswith("{"):
        items["Info"] = f"{info.rstrip()}\n{made_by}\n".lstrip("\n")
    for code, type, _, value, _ in imagej_metadata_tag(items, directory.order):  # type: ignore[arg-type]
        directory.put(code, type, value)


def put_record(directory: Directory, made_by: str) -> None:
    """Add to the programs in the Software tag, which viewers show."""
    code = tags.HISTORY if directory.raw(tags.SOFTWARE).startswith(_FIXED_SOFTWARE) else tags.SOFTWARE
    directory.put(code, ASCII, b"; ".join(filter(None, (directory.raw(code).rstrip(b"\0 "), made_by.encode()))) + b"\0")
