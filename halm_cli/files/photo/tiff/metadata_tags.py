"""TIFF tags ↔ the metadata that other formats can hold."""

from halm_cli.files.common.metadata import Metadata
from halm_cli.files.photo import exif
from halm_cli.files.photo.ifd import ASCII, BYTE, EXIF_IFD, GPS_IFD, SHORT, SUB_IFDS, UNDEFINED, Directory
from halm_cli.files.photo.tiff import tags
from halm_cli.files.photo.tiff.descriptions import convention_of

# Make, model, date, artist and copyright.
_CREDITS = (271, 272, 306, 315, 33432)
_SHARED_WITH_EXIF = (*_CREDITS, exif.ORIENTATION, tags.SOFTWARE)
_EXIF_ROOM = 60_000  # JPEG holds 64 kB, and the other tags follow the maker note.
_NATIVE = {
    301: "the transfer function",
    319: "chromaticities",
    tags.IPTC: "IPTC",
    34377: "Photoshop resources",
    34735: "the georeferencing",
    tags.GDAL_METADATA: "GDAL's metadata",
}


def metadata_of(directory: Directory) -> Metadata:
    metadata = Metadata(
        icc=directory.raw(tags.ICC),
        dpi=exif.dpi_of(directory),
        xmp=directory.raw(tags.XMP).rstrip(b"\0"),
        orientation=exif.orientation_of(directory),
        native=[name for code, name in _NATIVE.items() if directory.find(code)],
    )
    description = directory.raw(tags.DESCRIPTION)
    convention = convention_of(description)
    if convention is None:
        metadata.comment = description.rstrip(b"\0")
    elif convention != "shaped":
        metadata.native.append(f"the {convention} metadata")
    shared = Directory(directory.order, (tag for tag in directory.tags if tag.code in _SHARED_WITH_EXIF))
    shared.children = {code: part for code, part in directory.children.items() if code in (EXIF_IFD, GPS_IFD)}
    if shared.children or metadata.orientation != 1 or any(shared.find(code) for code in _CREDITS):
        if metadata.dpi:
            exif.put_dpi(shared, metadata.dpi)
        fitting = shared.fitting(_EXIF_ROOM)
        metadata.exif = exif.serialise(fitting)
        if fitting.fixed_tags() != shared.fixed_tags():
            metadata.native.append("the maker note")
    return metadata


def directory_for(metadata: Metadata) -> Directory:
    """The tags for a picture from another format, in its EXIF's byte order, which maker notes rely on."""
    directory = exif.parse(metadata.exif).without({*tags.STORAGE, *tags.YCBCR_CODING, *tags.VALUE_BOUND, SUB_IFDS})
    if metadata.dpi:
        exif.put_dpi(directory, metadata.dpi)
    if metadata.orientation != 1:
        directory.put(exif.ORIENTATION, SHORT, [metadata.orientation])
    if metadata.icc:
        directory.put(tags.ICC, UNDEFINED, metadata.icc)
    if metadata.xmp:
        directory.put(tags.XMP, BYTE, metadata.xmp)
    if directory.raw(tags.DESCRIPTION).strip(b"\0 ") or convention_of(metadata.comment):
        metadata.comment = b""
    elif metadata.comment:
        directory.put(tags.DESCRIPTION, ASCII, metadata.comment + b"\0")
    return directory
