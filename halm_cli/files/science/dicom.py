"""DICOM, through pydicom. The output is a derived picture in a new series, and is not for diagnosis."""

import copy
import io
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import BinaryIO

import numpy as np
from pydicom import Dataset, dcmread, dcmwrite, uid
from pydicom.encaps import get_frame
from pydicom.filereader import read_partial
from pydicom.pixels import apply_color_lut, convert_color_space, get_decoder, pixel_array
from pydicom.pixels.utils import get_expected_length, pixel_dtype

from halm_cli.errors import FileError
from halm_cli.files.common.guards import reading, silence_log
from halm_cli.files.common.output import Capabilities, Output
from halm_cli.files.common.picture import Input
from halm_cli.files.science.array_formats import ArrayPicture
from halm_cli.files.science.dicom_axes import arrange, group_of, has_axes, misfit_of, numbers_in, place_of
from halm_cli.files.science.dicom_derived import drop_stale, mark_derived, mark_rgb
from halm_cli.image.axes import Description
from halm_cli.image.frame import Frame

silence_log("pydicom")

_PIXELS = ("PixelData", "FloatPixelData", "DoubleFloatPixelData")
_COLOURS = ("RGB", "YBR_FULL", "YBR_FULL_422", "YBR_ICT", "YBR_RCT")
_HTJ2K = (uid.HTJ2KLossless, uid.HTJ2KLosslessRPCL, uid.HTJ2K)
# For these, pydicom would need further packages.
_BEYOND_PYDICOM = (uid.JPEGLossless, uid.JPEGLosslessSV1, *uid.JPEGLSTransferSyntaxes, *_HTJ2K)
# The markers by which compressed frames are known, where no header names their kind.
_MARKERS = {b"\xff\x4f\xff\x51": uid.HTJ2K, b"\xff\xf7\0": uid.JPEGLSLossless, b"\xff\xc3\0": uid.JPEGLossless}


def lacks_picture(path: str) -> bool:
    """Whether it is a file such as a report or an index. A damaged image is not, so that it gets its error."""
    with suppress(FileError), reading(path), open(path, "rb") as file:
        start = read_partial(file, lambda tag, *_: tag > 0x00080016, force=True)  # As far as the SOP class.
        kind = start.file_meta.get("MediaStorageSOPClassUID") or start.SOPClassUID
        return "Image Storage" not in kind.name and not any(map(dcmread(path, force=True).get, _PIXELS))
    return False


def _syntax_of(dataset: Dataset) -> uid.UID:
    """The transfer syntax of a file that lacks the preamble and the header after it, as old files do."""
    if "PixelData" in dataset and dataset["PixelData"].is_undefined_length:
        start = get_frame(dataset.PixelData, 0, number_of_frames=int(dataset.get("NumberOfFrames") or 1))
        other = uid.JPEGBaseline8Bit if start.startswith(b"\xff\xd8") else uid.RLELossless
        return next((syntax for marker, syntax in _MARKERS.items() if marker in start[:100]), other)
    is_implicit, is_little_endian = dataset.original_encoding
    explicit = uid.ExplicitVRLittleEndian if is_little_endian else uid.ExplicitVRBigEndian
    return uid.ImplicitVRLittleEndian if is_implicit else explicit


def _calibration(dataset: Dataset, index: int) -> tuple[float, float]:
    item = group_of(dataset, index, "PixelValueTransformationSequence")
    return float(item.get("RescaleSlope") or 1), float(item.get("RescaleIntercept") or 0)


def _padding(dataset: Dataset, dtype: np.dtype) -> tuple[float, ...]:
    """The values that mark padding, ordered so that a result which is stepped off each in turn leaves them all."""
    if dtype.kind == "f":
        floats = (dataset.get(f"{kind}PixelPaddingValue") for kind in ("Float", "DoubleFloat"))
        return tuple(value for value in floats if value is not None)
    given = [dataset.get(name) for name in ("PixelPaddingValue", "PixelPaddingRangeLimit")]
    ends = np.array([end for end in given if isinstance(end, int)], "i8").astype(dtype).tolist()  # Wraps on purpose.
    values = range(min(ends), max(ends) + 1) if ends else range(0)
    return tuple(values[::-1] if dataset.PhotometricInterpretation == "MONOCHROME1" else values)


class Reader(ArrayPicture):
    format = "dicom"

    def __init__(self, source: Input) -> None:
        super().__init__(source)
        dataset = self.dataset = dcmread(self._stream, force=True)
        dataset.buffer = None  # Or each copy would try to copy the stream.
        self.syntax = dataset.file_meta.get("TransferSyntaxUID") or _syntax_of(dataset)
        dataset.file_meta.TransferSyntaxUID = self.syntax
        self.keyword = next((keyword for keyword in _PIXELS if keyword in dataset), "")
        if not self.keyword:
            raise FileError(f"{self.name} is a DICOM file with no picture in it, or is cut short.")
        self._check_size(dataset.Rows, dataset.Columns)
        is_gray_jpeg = dataset.SamplesPerPixel == 1 and self.syntax in uid.JPEGTransferSyntaxes  # It may have 12 bits.
        self._needs_imagecodecs = is_gray_jpeg or self.syntax in _BEYOND_PYDICOM
        self._check_supported(source.as_mask)
        count = int(dataset.get("NumberOfFrames") or 1)
        if not self.syntax.is_compressed:
            self._check_length(count)
        self._stored = pixel_dtype(dataset, self.keyword != "PixelData").newbyteorder("=")
        self.has_palette, shape = dataset.PhotometricInterpretation == "PALETTE COLOR", (dataset.Rows, dataset.Columns)
        rgb = self.has_palette or dataset.SamplesPerPixel == 3
        dtype, nodata = (np.dtype("u1"), ()) if self.has_palette else (self._stored, _padding(dataset, self._stored))
        frame = Frame((*shape, 3) if rgb else shape, dtype, rgb, nodata=nodata)
        self._add_frames(frame, count)
        self.metadata.native.append("the DICOM header")
        if dataset.PhotometricInterpretation == "MONOCHROME1":
            self.metadata.native.append("the rule that low values are white, so viewers will show a negative")
        if dataset.get("Modality") == "MR" and "philips" in str(dataset.get("Manufacturer")).lower():
            self.metadata.native.append("Philips's private scale factor (as dcm2niix -p n does)")

    def _add_frames(self, frame: Frame, count: int) -> None:
        dataset, measures = self.dataset, group_of(self.dataset, 0, "PixelMeasuresSequence")
        depth = numbers_in(measures, "SpacingBetweenSlices", 1) + numbers_in(measures, "SliceThickness", 1)
        spacing = [abs(next(filter(None, depth), 0)), *(numbers_in(measures, "PixelSpacing", 2) or (0, 0))]
        timing = group_of(dataset, 0, "MRTimingAndRelatedParametersSequence")
        interval = sum(numbers_in(dataset, "FrameTime", 1) or numbers_in(timing, "RepetitionTime", 1)) / 1000
        name = str(dataset.get("SeriesDescription") or "")
        description = Description(name, [size / 1000 for size in spacing], interval)
        axis = "T" if "FrameTime" in dataset or "FrameTimeVector" in dataset else "Q"
        shape, axes = ((count,), axis) if count > 1 else ((), "")
        self._add_array(frame, shape, axes, spacing, description=description)
        self.calibrations = [_calibration(dataset, index) for index in range(count)]
        self.places = [place_of(dataset, index, count) for index in range(count)]
        volumes = arrange(self.places) if has_axes(self.places) else None
        self.misfit = misfit_of(self.places, volumes)
        if volumes:
            self.arrays, self.affine = [volumes.stack(description)], volumes.affine(description)
            self._arrange_as(self.arrays[0])
            if volumes.uneven_steps:
                self.notes.append(f"{self.name}: its slices are not evenly spaced, but are taken to be.")
        elif has_axes(self.places):
            self.arrays = []
            self.notes.append(f"{self.name}: its frames do not make whole volumes, so each is denoised alone.")
        if self.places[0].is_mosaic:
            self.notes.append(f"{self.name}: the slices of a mosaic lie side by side, and are denoised as one picture.")
        self._unify_calibrations()

    def _check_supported(self, as_mask: bool) -> None:
        dataset, kind = self.dataset, self.dataset.PhotometricInterpretation
        if dataset.get("Modality") == "SEG" and not as_mask:
            raise FileError(f"{self.name} holds a segmentation, and not a picture.")
        if kind not in ("MONOCHROME1", "MONOCHROME2", "PALETTE COLOR", *_COLOURS) or dataset.BitsAllocated == 1:
            content = "1-bit" if dataset.BitsAllocated == 1 else kind
            raise FileError(f"{self.name} holds {content} samples, which are not supported.")
        if self.keyword == "PixelData" and dataset.get("HighBit") not in (None, dataset.BitsStored - 1):
            raise FileError(f"{self.name} keeps its samples in the high bits, which is not supported.")
        if not self._needs_imagecodecs and not get_decoder(self.syntax).is_available:
            raise FileError(f"{self.name} uses {self.syntax.name}, which is not supported. Unpack it: gdcmconv --raw.")

    def _check_length(self, count: int) -> None:
        length, expected = len(self.dataset[self.keyword].value), get_expected_length(self.dataset)
        if length < expected:
            raise EOFError
        if count > 0 and length - expected >= max(expected // count, 2):  # One byte may make the length even.
            raise FileError(f"{self.name} holds more frames than the {count} in its header. Correct NumberOfFrames.")

    def _decode(self, index: int) -> np.ndarray:
        dataset, frame = self.dataset, self.frames[index]
        pixels = self._decode_jpeg(index) if self._needs_imagecodecs else pixel_array(dataset, index=index)
        if self.has_palette:
            first = dataset.RedPaletteColorLookupTableDescriptor[1]
            pixels = self._palette.take(pixels.astype(np.intp) - first, axis=0, mode="clip")
        return np.array(pixels, frame.dtype).reshape(frame.shape)

    @cached_property
    def _palette(self) -> np.ndarray:
        """In 8 bits. pydicom's own lookup wraps round in a long table of bytes, so it only expands a segmented one."""
        dataset = self.dataset
        count, first, _ = dataset.RedPaletteColorLookupTableDescriptor
        count, order = count % 2**16 or 2**16, "<" if self.syntax.is_little_endian else ">"
        if "RedPaletteColorLookupTableData" in dataset:
            tables = [dataset[f"{colour}PaletteColorLookupTableData"].value for colour in ("Red", "Green", "Blue")]
            words = np.array([np.frombuffer(table, f"{order}u2") for table in tables], "<u2")
            table = (words if words.shape[1] >= count else words.view(np.uint8))[:, :count].T
        else:
            table = apply_color_lut(first + np.arange(count), dataset)[:, :3]
        return table >> 8 if table.max() > 255 else table  # Some files put 8-bit colours in 16-bit entries.

    def _decode_jpeg(self, index: int) -> np.ndarray:
        from imagecodecs import jpeg2k_decode, jpeg8_decode, jpeg_decode, jpegls_decode

        dataset = self.dataset
        data = get_frame(dataset.PixelData, index, number_of_frames=len(self.frames))
        if b"\xff\xd9" not in data:
            raise EOFError
        if self.syntax in uid.JPEGLSTransferSyntaxes:
            pixels = jpegls_decode(data)
        elif self.syntax in _HTJ2K:
            pixels = jpeg2k_decode(data)
        elif dataset.SamplesPerPixel == 1:
            pixels = jpeg_decode(data)
        else:  # The samples as they are stored. Only the DICOM header tells what they mean.
            pixels = jpeg8_decode(data, colorspace="RGB", outcolorspace="RGB")
        if pixels.shape[:2] != (dataset.Rows, dataset.Columns):
            raise ValueError("its JPEG has another size than its header")
        unused = 8 * self._stored.itemsize - dataset.BitsStored
        pixels = pixels.astype(self._stored) << unused >> unused  # That extends the sign.
        is_ybr = dataset.PhotometricInterpretation.startswith("YBR_FULL")
        return convert_color_space(pixels, "YBR_FULL", "RGB") if is_ybr else pixels


class Writer(Output):
    format = "dicom"
    can = Capabilities("DICOM", any_array=True, any_white=True)

    def _prepare(self) -> None:
        source = self._picture
        if source.format == "folder":
            raise FileError(f"{source.name} is a folder, and its files cannot become one DICOM file. Name a folder.")
        if not isinstance(source, Reader):
            raise FileError(f"DICOM is written only from DICOM, and {source.name} has no such header. Write .tif.")
        if self._converted:
            raise FileError(f"{source.name} is DICOM, whose type is fixed. Leave out --dtype, or write .nii or .tif.")
        if source.syntax.is_compressed:
            self.notes.append(f"{source.name}: the output is uncompressed, so as to lose nothing.")
        if source.has_palette:
            self.notes.append(f"{source.name}: the output is RGB, as the result has colours that the palette lacks.")
        source.keep_calibrations()
        self._source, self._frames = source, source.frames

    def _encode(self, frames: Iterator[np.ndarray], stream: BinaryIO) -> None:
        source, frame = self._source, self._frames[0]
        stored = frame.dtype.newbyteorder("<" if source.syntax.is_little_endian else ">")
        bits = 8 if source.has_palette else source.dataset.get("BitsStored")
        data = b"".join(_within_bits(pixels, bits).astype(stored).tobytes() for pixels in frames)
        kind = {"f4": "OF", "f8": "OD", "u1": "OB", "i1": "OB"}.get(frame.dtype.str[1:], "OW")
        with reading(source.name):  # pydicom parses each element only when it is needed.
            dataset = copy.deepcopy(source.dataset)
            del dataset[source.keyword]
            drop_stale(dataset)
            if source.syntax.is_compressed:
                dataset.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
            mark_derived(dataset, data, self._made_by)
            dataset.add_new(source.keyword, kind, data + bytes(len(data) % 2))
            if frame.rgb:
                mark_rgb(dataset)
            lacks_header = "MediaStorageSOPClassUID" not in dataset.file_meta and "SOPClassUID" in dataset
            dcmwrite(file := io.BytesIO(), dataset, enforce_file_format=lacks_header)
        stream.write(file.getbuffer())


def _within_bits(pixels: np.ndarray, bits: int) -> np.ndarray:
    if pixels.dtype.kind == "f":
        return pixels
    count = 2**bits
    return pixels.clip(-count // 2, count // 2 - 1) if pixels.dtype.kind == "i" else pixels.clip(0, count - 1)
