"""FITS, through astropy. Each HDU that holds a picture is denoised, and all others are copied byte for byte."""

import io
import math
import re
import warnings
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import BinaryIO, TypeAlias

import numpy as np
from astropy.io import fits

from halm_cli.errors import FileError
from halm_cli.files.common.bands import bands, write_array
from halm_cli.files.common.guards import reading
from halm_cli.files.common.output import Capabilities
from halm_cli.files.common.picture import Input
from halm_cli.files.science.array_formats import ArrayOutput, ArrayPicture
from halm_cli.image.frame import Frame
from halm_cli.image.scale import Rescaling
from halm_cli.noise.survey import value_range

Hdu: TypeAlias = fits.PrimaryHDU | fits.ImageHDU | fits.CompImageHDU

_BLOCK = 2880
_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
# Extensions with such a word in their name hold flags, weights, uncertainties or coordinates.
_NOT_PICTURES = re.compile(
    r"(?i)DQ|QUAL|FLAG|MASK|BADPIX|ERR|UNCERT|SIGMA|NOISE|WEIGHT|WHT|EXPMAP|EXPTIME|WAVE|WCS|D2IM|APERTURE"
    r"|(?<![A-Z])(BPM|CON|CTX|SEG(MAP)?|RMS|STAT|I?VAR(IANCE)?|N?SAMP|TIME|AREA)(?![A-Z])"
)
_MOST_FLAG_VALUES = 32
# By the start of CTYPE. A spectral axis has no letter, so --stack may run along it.
_AXIS_TYPES = {"C": r"STOKES|POL|COMPLEX|RGB|COLOU?R|BAND|FILTER", "T": r"TIME|UTC|TAI|TDB|TT\b|MJD|JD\b"}
_MOSAIC_CARDS = ("BAYERPAT", "COLORTYP")  # They name the four filters, as in RGGB.
_VALUE_CARDS = ("BSCALE", "BZERO", "BLANK")
_EXTREMES = {"DATAMIN": min, "DATAMAX": max, "IRAF-MIN": min, "IRAF-MAX": max}


def _axis_letter(kind: object) -> str:
    return next((letter for letter, pattern in _AXIS_TYPES.items() if re.match(pattern, str(kind).upper())), "Q")


def _look_like_flags(pixels: np.ndarray) -> bool:
    """Flags take few values. So do faint photon counts, but those rise in steps of 1 and differ from pixel to pixel."""
    values, counts = np.unique(pixels, return_counts=True)
    if len(values) > _MOST_FLAG_VALUES:
        return False
    could_be_counts = values.tolist() == [0, 1, 2] or (values[3:] - values[:-3] == 3).any()
    marked = pixels[:, 1:] != values[counts.argmax()]
    return not could_be_counts or 2 * np.sum(marked & (pixels[:, 1:] == pixels[:, :-1])) > marked.sum()


def _is_mosaic(hdu: Hdu) -> bool:
    """Three planes are the colours of a developed picture, which often keeps the card."""
    patterns = (str(hdu.header.get(key, "")).strip() for key in _MOSAIC_CARDS)
    return hdu.shape[:-2] != (3,) and any(re.fullmatch("(?i)[RGBCMYW]{4}", pattern) for pattern in patterns)


def _stored_type(dtype: np.dtype) -> tuple[int, int]:
    """BITPIX, and the BZERO by which FITS holds a type of the other signedness."""
    bits = 8 * dtype.itemsize
    if dtype.kind == "f":
        return -bits, 0
    return bits, {"i1": -128, "u1": 0}.get(dtype.str[1:], 2 ** (bits - 1) if dtype.kind == "u" else 0)


def _other_signedness(values: np.ndarray) -> np.ndarray:
    """Signed values as unsigned ones, or the reverse, shifted by half their range."""
    top_bit = np.array(2 ** (8 * values.itemsize - 1), f"u{values.itemsize}")
    return (values.view(top_bit.dtype) ^ top_bit).view(f"{'u' if values.dtype.kind == 'i' else 'i'}{values.itemsize}")


class Reader(ArrayPicture):
    format = "fits"

    def __init__(self, source: Input) -> None:
        super().__init__(source)
        self.images: list[Hdu] = []  # Those that are denoised.
        self.parts: list[range | int] = []  # The bytes to copy, and between them the numbers of the images.
        end, skipped, has_data = 0, [], False
        for hdu in fits.open(self._stream, memmap=False, do_not_scale_image_data=True):
            place = hdu.fileinfo()
            end = place["datLoc"] + place["datSpan"]
            is_picture = hdu.is_image and len(hdu.shape) > 1 and min(hdu.shape) > 0
            hdu = self._mended(hdu, place["hdrLoc"], place["datLoc"], end) if is_picture else hdu
            is_named_so = is_picture and self.parts and _NOT_PICTURES.search(hdu.name)
            if is_picture and not (is_named_so or (has_data and not source.as_mask and self._holds_flags(hdu))):
                self.parts.append(len(self.images))
                self._add_image(hdu, place["datLoc"])
            else:
                self.parts.append(range(place["hdrLoc"], end))
                if is_picture:
                    skipped.append(hdu.name or f"extension {len(self.parts) - 1}")
            has_data |= place["datSpan"] > 0
            if end >= self._size + _BLOCK or (end > self._size and not is_picture):
                raise EOFError
        if end < self._size and b"XTENSION".startswith(self.bytes_at(end, min(end + 8, self._size))):
            raise EOFError  # astropy passes over a header that is cut short.
        self.parts.append(range(min(end, self._size), self._size))
        if not self.images:
            raise FileError(f"{self.name} holds no picture, only tables, spectra, flags or uncertainties.")
        if skipped:
            names = ", ".join(dict.fromkeys(skipped))
            self.notes.append(
                f"{self.name}: by their names or values, these hold flags or the like, and are copied: {names}."
            )
        if len(names_denoised := dict.fromkeys(image.name for image in self.images)) > 1:
            self.notes.append(f"{self.name}: these are taken for pictures: {', '.join(names_denoised)}.")
        has_others = len(self.parts) > len(self.images) + 1
        self.metadata.native.append("the FITS headers and other HDUs" if has_others else "the FITS headers")

    def _mended(self, hdu: Hdu, header_start: int, data_start: int, end: int) -> Hdu:
        """The HDU, without the characters that the standard forbids in a header, and astropy will not write."""
        stored = self.bytes_at(header_start, data_start)
        header = re.sub(rb"[\x7f-\xff]", b"?", re.sub(rb"[\0-\x1f]", b" ", stored))
        if header == stored:
            return hdu
        if isinstance(hdu, fits.CompImageHDU):  # astropy derives its header from the one that is stored.
            alone = fits.PrimaryHDU().header.tostring().encode() + header + self.bytes_at(data_start, end)
            return fits.open(io.BytesIO(alone), do_not_scale_image_data=True)[1]
        hdu.header = fits.Header.fromstring(header)
        return hdu

    def _holds_flags(self, hdu: Hdu) -> bool:
        """Whether an extension after the file's first data holds flags, judged by its middle frame."""
        header = hdu.header
        names = {"SCI", *(image.name for image in self.images)}
        is_result = any(str(line).startswith("halm ") for line in header.get("HISTORY", ()))
        if header["BITPIX"] < 0 or header.get("BSCALE", 1) != 1 or hdu.name in names - {""} or is_result:
            return False
        self._check_size(*hdu.shape[-2:])
        middle = (*(side // 2 for side in hdu.shape[:-2]), slice(None), slice(None))
        return _look_like_flags(hdu.section[middle])

    def _add_image(self, hdu: Hdu, start: int) -> None:
        header, stored = hdu.header, np.dtype(_TYPES[hdu.header["BITPIX"]])
        if not isinstance(hdu, fits.CompImageHDU):
            self._check_stored(start, hdu.shape, stored)
        dtype, shift = stored.newbyteorder("="), 0  # The shift leads from the stored values to those of the frames.
        slope, intercept = header.get("BSCALE", 1), header.get("BZERO", 0)
        if dtype.kind != "f":
            other = _other_signedness(np.zeros(1, dtype)).dtype
            if (slope, intercept) == (1, _stored_type(other)[1]):
                dtype, shift = other, int(intercept)
        blank = header.get("BLANK") if dtype.kind != "f" else None
        nodata = (blank + shift,) if isinstance(blank, int) else ()
        frame = Frame(hdu.shape[-2:], dtype, nodata=nodata, mosaic=_is_mosaic(hdu))
        steps, units = ([header.get(f"{key}{axis}") for axis in (3, 2, 1)] for key in ("CDELT", "CUNIT"))
        is_volume = units[0] and len(set(units)) == 1 and all(isinstance(step, int | float) for step in steps)
        spacing, calibration = np.abs(steps).tolist() if is_volume else (), (slope, intercept - shift)
        axes = "".join(_axis_letter(header.get(f"CTYPE{axis}")) for axis in range(len(hdu.shape), 2, -1))
        self._add_array(frame, hdu.shape[:-2], axes, spacing, calibration)
        if hdu.shape[:-2] == (3,) and re.match(r"(?i)RGB|COLOU?R|BAND|FILTER|\s*$", str(header.get("CTYPE3", ""))):
            self.arrays[-1] = replace(self.arrays[-1], may_be_rgb=True)
        self.images.append(hdu)

    def _decode(self, index: int) -> np.ndarray:
        number, place = self.locate(index)
        hdu = self.images[number]
        stored = np.dtype(_TYPES[hdu.header["BITPIX"]])
        if isinstance(hdu, fits.CompImageHDU):
            position = tuple(map(int, np.unravel_index(place, hdu.shape[:-2])))
            pixels = np.array(hdu.section[(*position, slice(None), slice(None))], stored.newbyteorder("="))
        else:
            pixels = self._read_raw(index, hdu.fileinfo()["datLoc"], stored)
        return pixels if stored.kind == self.frames[index].dtype.kind else _other_signedness(pixels)


class Writer(ArrayOutput):
    format = "fits"
    can = Capabilities("FITS", any_array=True, any_white=True, nodata=True, nan_for_holes=True)

    def _prepare(self) -> None:
        source = self._picture
        self._check_type()
        if not isinstance(source, Reader):
            self._shape = self._gray_stack().frames.shape + source.displayed_shape(self._frames[0])
            self._calibration = self._take_calibration()
            return
        if any(isinstance(image, fits.CompImageHDU) for image in source.images):
            self.notes.append(f"{source.name}: compressed images are written uncompressed, so as to lose nothing.")
        if self._converted:
            self.calibration_groups = [source.locate(index)[0] for index in range(len(self._frames))]

    def _encode(self, frames: Iterator[np.ndarray], stream: BinaryIO) -> None:
        source = self._picture
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", fits.verify.VerifyWarning)  # About the input's cards.
            if not isinstance(source, Reader):
                header = fits.PrimaryHDU(np.broadcast_to(np.uint8(0), self._shape)).header  # The array takes no memory.
                calibration = self._put_type(header, self._calibration, 0)
                self._write_image(header, calibration, frames, stream)
                return
            for part in source.parts:
                if isinstance(part, range):
                    for band in bands(len(part), 1):
                        stream.write(source.bytes_at(part[band].start, part[band].stop))
                    continue
                indices = source.arrays[part].frames.ravel().tolist()
                with reading(source.name):  # astropy checks each card only when it is written.
                    header, calibration = _uncompressed_header(source.images[part]), source.calibrations[indices[0]]
                    calibration = self._put_type(header, calibration, part) if self._converted else calibration
                    header.tostring()
                self._write_image(header, calibration, islice(frames, len(indices)), stream)

    def _put_type(self, header: fits.Header, calibration: tuple[float, float], number: int) -> tuple[float, float]:
        """Returns the calibration that leads from the new frames to physical values."""
        rescaling, dtype = self.rescalings.get(number, Rescaling()), self._frames[0].dtype
        (header["BITPIX"], shift), (slope, intercept) = _stored_type(dtype), rescaling.calibration(*calibration)
        cards = {"BSCALE": slope, "BZERO": intercept + slope * shift} if (slope, intercept, shift) != (1, 0, 0) else {}
        if rescaling.hole is not None and dtype.kind != "f":  # Floats mark missing values by NaN.
            cards["BLANK"] = int(rescaling.hole) - shift
        for key in {*_VALUE_CARDS}.difference(cards):
            header.remove(key, ignore_missing=True)
        header.update({key: int(value) if value == round(value) else value for key, value in cards.items()})
        return slope, intercept

    def _write_image(
        self, header: fits.Header, calibration: tuple[float, float], frames: Iterator[np.ndarray], stream: BinaryIO
    ) -> None:
        header.add_history(self._made_by)
        if is_checked := "CHECKSUM" in header or "DATASUM" in header:
            header.update(CHECKSUM="", DATASUM="")
        start, stored, ends = stream.tell(), np.dtype(_TYPES[header["BITPIX"]]), list[float]()
        stream.write(header.tostring().encode("ascii"))
        extremes, blank = [key for key in _EXTREMES if key in header], header.get("BLANK")
        slope, intercept = calibration
        for pixels in frames:
            shift = _stored_type(pixels.dtype)[1]
            if extremes:
                visible = Frame(pixels.shape, pixels.dtype, nodata=(blank + shift,) if isinstance(blank, int) else ())
                ends += [slope * end + intercept for end in value_range(pixels, visible) if math.isfinite(end)]
            write_array(stream, _other_signedness(pixels) if shift else pixels, stored)
        stream.write(bytes((start - stream.tell()) % _BLOCK))
        header.update({key: _EXTREMES[key](ends) for key in extremes if ends})
        _overwrite(stream, start, header)
        if is_checked:
            with fits.open(stream.name, do_not_scale_image_data=True) as written:
                written[-1].add_checksum("updated by halm")  # With no date, so that runs give equal bytes.
                _overwrite(stream, start, written[-1].header)


def _uncompressed_header(hdu: Hdu) -> fits.Header:
    header = hdu.header.copy()
    if isinstance(hdu, fits.CompImageHDU):  # It may have been a primary HDU, and is an extension now.
        header = fits.ImageHDU(np.broadcast_to(np.zeros((), _TYPES[header["BITPIX"]]), hdu.shape), header).header
        header.update({key: hdu.header[key] for key in _VALUE_CARDS if key in hdu.header})
    return header


def _overwrite(stream: BinaryIO, start: int, header: fits.Header) -> None:
    stream.seek(start)
    stream.write(header.tostring().encode("ascii"))
    stream.flush()
    stream.seek(0, 2)
