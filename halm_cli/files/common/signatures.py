"""Which format a file is in: by content for an input, by name for an output. Some are known only to be refused."""

import os
import re

from halm_cli.errors import FileError
from halm_cli.settings import FORMATS, READ_ONLY_SUFFIXES

START_BYTES = 352  # As far as any signature reaches.
GZIP = b"\x1f\x8b"
ZIPPED = ("nifti", "mrc", "fits")  # These also come inside gzip.
VIDEO_SUFFIXES = (".mp4", ".m4v", ".mov", ".mkv", ".webm", ".avi")
MICROSCOPES = ("czi", "nd2", "lif")  # As TIFF, these are always written with OME-XML.

_BRAND = rb"\0\0\0.ftyp(....){0,12}?"
# The first that matches counts. Each name is in _REFUSED, or is a module in photo/ or science/ with a `Reader`
# and, if it is in FORMATS, a `Writer`.
_SIGNATURES = {
    "png": rb"\x89PNG\r\n\x1a\n",
    "jpeg": rb"\xff\xd8\xff",
    "npy": rb"\x93NUMPY",
    "webp": rb"RIFF....WEBP",
    "gif": rb"GIF8[79]a",
    "dicom": rb".{128}DICM\x02\0",  # Its first 128 bytes are free, and may be a TIFF header.
    "raw": rb"II\*\0....(CR\x02|IIII.waR)|IIR[OS]|MMOR|IIU\0|FUJIFILMCCD-RAW|....ftypcrx |II....HEAPCCDR|\0MRM|FOVb",
    "tiff": rb"II[*+]\0|MM\0[*+]",
    "bmp": rb"BM.{13}\0\0\0",
    "pnm": rb"P[1-6][\s#]",
    "avif": _BRAND + rb"avi[fs]",
    "heic": _BRAND + rb"(hei[cxms]|hev[cx]|m[is]f1)",
    "y4m": rb"YUV4MPEG2 ",
    # MP4 and QuickTime, Matroska and WebM, AVI, MPEG's program and transport streams, and FLV.
    "video": rb"\0...(ftyp|moov|mdat|wide)|\x1a\x45\xdf\xa3|RIFF....AVI |\0\0\x01\xba|G\x40.{186}G|FLV\x01",
    "jxl": rb"\xff\x0a(?!\0\0)|\0\0\0\x0cJXL ",
    "jpeg2000": rb"\xff\x4f\xff\x51|\0\0\0\x0cjP  ",
    "nifti": rb".{344}n\+1\0|....n\+2\0\r\n",
    "fits": rb"SIMPLE *=",
    "mrc": rb".{208}MAP[ \0]",
    "exr": rb"v/1\x01",
    "czi": rb"ZISRAWFILE",
    "nd2": rb"\xda\xce\xbe\x0a",
    "lif": rb"\x70\0\0\0....\x2a",
    "analyze": rb".{344}ni1\0|....ni2\0\r\n",
    # With no preamble, it starts with one of the first elements of group 2 or 8, and that one's type or length.
    "bare dicom": rb"(\x02\0[\0\x01]\0|\x08\0[\0\x05\x08\x12\x16]\0)([A-Z]{2}|.\0\0\0)"
    rb"|\0\x08\0[\0\x05\x08\x12\x16][A-Z]{2}",
    # QOI, SGI, PCX, and TGA, which has only a plausible header.
    "simple": rb"qoif|\x01\xda[\0\x01][\x01\x02]|\x0a[\0\x02\x03\x05]\x01[\x01\x02\x04\x08]"
    rb"|.[\0\x01][\x01\x02\x03\x09\x0a\x0b].{13}[\x01\x08\x0f\x10\x18\x20]",
}

_REFUSED = {
    "video": (
        "a compressed video",
        "Run ffmpeg -i in.mp4 -f yuv4mpegpipe - | halm denoise - - --stack time | ffmpeg -i - out.mp4 instead",
    ),
    "exr": ("an OpenEXR file", "Convert it with OpenImageIO: oiiotool IN -d float -o OUT.tif"),
    "analyze": ("the header of a NIfTI pair", "Join it with nibabel: nib-convert IN OUT.nii"),
}


def refusal_of(format: str, name: str) -> FileError:
    kind, remedy = _REFUSED[format]
    return FileError(f"{name} is {kind}, which is not supported. {remedy}.")


def format_by_content(start: bytes) -> str | None:
    found = next((format for format, pattern in _SIGNATURES.items() if re.match(pattern, start, re.DOTALL)), None)
    return found and found.removeprefix("bare ")


def without_last_separator(path: str) -> str:
    """Drop the slash with which a shell completes a folder's name. On Windows it may be either slash."""
    return path.rstrip(os.sep + (os.altsep or ""))


def split_suffix(path: str) -> tuple[str, str]:
    """Like `os.path.splitext`, but .nii.gz and its kin are one suffix."""
    stem, suffix = os.path.splitext(without_last_separator(path))
    inner_stem, inner = os.path.splitext(stem)
    double = (inner + suffix).lower()
    is_double = double in READ_ONLY_SUFFIXES or any(double in FORMATS[format] for format in ZIPPED)
    return (inner_stem, inner + suffix) if is_double else (stem, suffix)


def format_by_name(path: str) -> str | None:
    suffix = split_suffix(path)[1].lower()
    return next((format for format, suffixes in FORMATS.items() if suffix in suffixes), None)


def identify(start: bytes, path: str, name: str) -> str:
    """The format to read a file as. The name counts only where the content leaves it open."""
    if not start:
        raise FileError(f"{name} is empty.")
    format, named = format_by_content(start), format_by_name(path)
    if format == "dicom" and named == format_by_content(start[:128]) == "tiff":  # It is both.
        return "tiff"
    if format == "tiff" and READ_ONLY_SUFFIXES.get(split_suffix(path)[1].lower()) == "raw":
        return "raw"
    is_unsure = format in (None, "simple") or (format == "dicom" and start[128:132] != b"DICM")
    if is_unsure and named == "mrc":  # Older ones have no signature.
        return "mrc"
    if format is None:
        raise FileError(
            f"{name} is not an image in a known format: PNG, TIFF, JPEG, WebP, AVIF, JPEG XL, JPEG 2000, BMP, PNM, "
            "HEIC, camera raw, GIF, TGA, QOI, PCX, SGI, Y4M, .npy, NIfTI, MRC, FITS, DICOM, OME-Zarr, CZI, ND2 or LIF."
        )
    if format in _REFUSED:
        raise refusal_of(format, name)
    return format


def is_store(path: str) -> bool:
    """Whether `path` is the folder of a Zarr group or array."""
    return any(os.path.isfile(os.path.join(path, name)) for name in ("zarr.json", ".zgroup", ".zarray"))
