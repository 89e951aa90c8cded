"""DICOM, through pydicom. The output is a derived picture in a new series, and is not for diagnosis."""

import copy
import hashlib
import io
import uuid
from collections.abc import Iterator
from dataclasses import replace
from typing import BinaryIO

import numpy as np
from pydicom import Dataset, dcmread, dcmwrite
from pydicom.encaps import get_frame
from pydicom.pixels import get_decoder, pixel_array
from pydicom.pixels.utils import get_expected_length, pixel_dtype
from pydicom.uid import UID, ExplicitVRLittleEndian, JPEGLSTransferSyntaxes, JPEGTransferSyntaxes

from halm_cli.errors import FileError
from halm_cli.files.common.guards import reading, silence_log
from halm_cli.files.common.output import Capabilities, Output
from halm_cli.files.common.picture import Source
from halm_cli.files.science.arrays import ArrayPicture
from halm_cli.image.frame import Frame

silence_log("pydicom")

_PIXELS = ("PixelData", "FloatPixelData", "DoubleFloatPixelData")
_COLOURS = ("RGB", "YBR_FULL", "YBR_FULL_422", "YBR_ICT", "YBR_RCT")
_VOID = (  # With new pixels.
    *(f"{end}{name}" for end in ("Smallest", "Largest") for name in ("ImagePixelValue", "PixelValueInSeries")),
    *("ExtendedOffsetTable", "ExtendedOffsetTableLengths", "EncapsulatedPixelDataValueTotalLength"),
    *("DigitalSignaturesSequence", "MACParametersSequence"),
)


def _in_groups(dataset: Dataset, sequence: str) -> list[Dataset]:
    """The items of one functional group of a multi-frame picture, or else the dataset itself."""
    groups = [*dataset.get("SharedFunctionalGroupsSequence", []), *dataset.get("PerFrameFunctionalGroupsSequence", [])]
    return [item for group in groups for item in group.get(sequence, [])] or [dataset]


def _spacing(dataset: Dataset) -> list[float]:
    measures = _in_groups(dataset, "PixelMeasuresSequence")[0]
    try:
        depth = measures.get("SpacingBetweenSlices") or measures.SliceThickness
        return [abs(float(depth)), *map(float, measures.PixelSpacing)]
    except (AttributeError, TypeError, ValueError):
        return []


def _padding(dataset: Dataset, dtype: np.dtype) -> tuple[float, ...]:
    """The values of pixels outside the picture, in the order in which a result may step through them to leave."""
    if dtype.kind == "f":
        floats = (dataset.get(f"{kind}PixelPaddingValue") for kind in ("Float", "DoubleFloat"))
        return tuple(value for value in floats if value is not None)
    given = [dataset.get(name) for name in ("PixelPaddingValue", "PixelPaddingRangeLimit")]
    ends = np.array([end for end in given if isinstance(end, int)], np.int64).astype(dtype).tolist()  # Wraps, as meant.
    values = range(min(ends), max(ends) + 1) if ends else range(0)
    return tuple(values[::-1] if dataset.PhotometricInterpretation == "MONOCHROME1" else values)


class Reader(ArrayPicture):
    format = "dicom"

    def __init__(self, source: Source) -> None:
        super().__init__(source)
        dataset = self.dataset = dcmread(self._stream)
        dataset.buffer = None  # Or each copy would try to copy the stream.
        self.syntax = dataset.file_meta.TransferSyntaxUID
        self.keyword = next((keyword for keyword in _PIXELS if keyword in dataset), "")
        if not self.keyword:
            raise FileError(f"{self.name} is a DICOM file with no picture in it, or is cut short.")
        self._check_size(dataset.Rows, dataset.Columns)
        self._check_supported(source.as_mask)
        if not self.syntax.is_compressed and len(dataset[self.keyword].value) < get_expected_length(dataset):
            raise EOFError
        dtype, rgb = pixel_dtype(dataset, self.keyword != "PixelData").newbyteorder("="), dataset.SamplesPerPixel == 3
        frame = Frame((dataset.Rows, dataset.Columns, 3)[: 2 + rgb], dtype, rgb, nodata=_padding(dataset, dtype))
        count, axis = (
            int(dataset.get("NumberOfFrames") or 1),
            "T" if {"FrameTime", "FrameTimeVector"} & set(dataset.dir()) else "Q",
        )
        calibrations = [
            (float(item.get("RescaleSlope") or 1), float(item.get("RescaleIntercept") or 0))
            for item in _in_groups(dataset, "PixelValueTransformationSequence")
        ]
        self._add_array(frame, (count,) * (count > 1), axis * (count > 1), _spacing(dataset), calibrations[0])
        if len(set(calibrations)) > 1 and len(calibrations) == count:
            self.frames, self.calibrations, self.arrays = (
                [replace(frame, channel=k) for k in range(count)],
                calibrations,
                [],
            )
            self.notes.append(f"{self.name}: its frames have different rescale slopes, so each is denoised alone.")
        self.metadata.native.append("the DICOM header")
        if dataset.PhotometricInterpretation == "MONOCHROME1":
            self.metadata.native.append("the rule that low values are white, so viewers will show a negative")

    def _check_supported(self, as_mask: bool) -> None:
        dataset, kind = self.dataset, self.dataset.PhotometricInterpretation
        if dataset.get("Modality") == "SEG" and not as_mask:
            raise FileError(f"{self.name} holds a segmentation, and not a picture.")
        if kind not in ("MONOCHROME1", "MONOCHROME2", *_COLOURS) or dataset.BitsAllocated == 1:
            content = "1-bit" if dataset.BitsAllocated == 1 else kind
            raise FileError(f"{self.name} holds {content} samples, which are not supported.")
        if self.keyword == "PixelData" and dataset.get("HighBit") not in (None, dataset.BitsStored - 1):
            raise FileError(f"{self.name} keeps its samples in the high bits, which is not supported.")
        if not self._is_gray_jpeg and not get_decoder(self.syntax).is_available:
            raise FileError(f"{self.name} uses {self.syntax.name}, which is not supported. Unpack it: gdcmconv --raw.")

    @property
    def _is_gray_jpeg(self) -> bool:
        """pydicom needs further packages for the lossless and 12-bit kinds, which imagecodecs has."""
        return self.dataset.SamplesPerPixel == 1 and self.syntax in JPEGTransferSyntaxes + JPEGLSTransferSyntaxes

    def _decode(self, index: int) -> np.ndarray:
        dataset, frame = self.dataset, self.frames[index]
        if not self._is_gray_jpeg:
            return np.array(pixel_array(dataset, index=index), frame.dtype).reshape(frame.shape)
        from imagecodecs import jpeg_decode, jpegls_decode

        data = get_frame(dataset.PixelData, index, number_of_frames=len(self.frames))
        if b"\xff\xd9" not in data:
            raise EOFError
        pixels = (jpegls_decode if self.syntax in JPEGLSTransferSyntaxes else jpeg_decode)(data).astype(frame.dtype)
        unused = 8 * frame.dtype.itemsize - dataset.BitsStored
        return (pixels << unused >> unused).reshape(frame.shape)  # That extends the sign.


class Writer(Output):
    format = "dicom"
    can = Capabilities("DICOM", any_array=True, any_white=True)

    def _prepare(self) -> None:
        source = self._picture
        if not isinstance(source, Reader):
            raise FileError(f"DICOM is written only from DICOM, and {source.name} has no such header. Write .tif.")
        if self._converted:
            raise FileError(f"{source.name} is DICOM, whose type is fixed. Leave out --dtype, or write .nii or .tif.")
        if source.syntax.is_compressed:
            self.notes.append(f"{source.name}: the output is uncompressed, so as to lose nothing.")
        self._source = source

    def _encode(self, frames: Iterator[np.ndarray], stream: BinaryIO) -> None:
        source, frame = self._source, self._frames[0]
        stored = frame.dtype.newbyteorder("<" if source.syntax.is_little_endian else ">")
        data = b"".join(_within_bits(pixels, source.dataset).astype(stored).tobytes() for pixels in frames)
        with reading(source.name):  # pydicom parses each element only when it is needed.
            dataset = self._derived(data)
            dcmwrite(file := io.BytesIO(), dataset)
        stream.write(file.getbuffer())

    def _derived(self, data: bytes) -> Dataset:
        source, frame = self._source, self._frames[0]
        dataset = copy.deepcopy(source.dataset)
        for keyword in (source.keyword, *_VOID):
            dataset.pop(keyword, None)
        if source.syntax.is_compressed:
            dataset.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
        self._mark_derived(dataset, data)
        kind = {"f4": "OF", "f8": "OD", "u1": "OB", "i1": "OB"}.get(frame.dtype.str[1:], "OW")
        dataset.add_new(source.keyword, kind, data + bytes(len(data) % 2))
        if frame.rgb:
            dataset.PhotometricInterpretation, dataset.PlanarConfiguration = "RGB", 0
        dataset.preamble = bytes(128)  # A TIFF header there would point to the old places.
        return dataset

    def _mark_derived(self, dataset: Dataset, pixels: bytes) -> None:
        """The new UIDs follow from the old ones and the command, so a series stays one, in any number of runs."""
        made_by = self._made_by
        if "SOPInstanceUID" in dataset and "SOPClassUID" in dataset:
            origin = Dataset()
            origin.ReferencedSOPClassUID, origin.ReferencedSOPInstanceUID = dataset.SOPClassUID, dataset.SOPInstanceUID
            dataset.SourceImageSequence = [origin]
        instance = _uid(dataset.get("SOPInstanceUID"), made_by, hashlib.sha256(pixels).hexdigest())
        dataset.SOPInstanceUID = dataset.file_meta.MediaStorageSOPInstanceUID = instance
        dataset.SeriesInstanceUID = _uid(dataset.get("SeriesInstanceUID"), made_by)
        earlier = dataset.get("DerivationDescription")
        dataset.DerivationDescription = "; ".join(filter(None, (earlier, f"{made_by}, not for diagnosis")))[-1024:]
        dataset.ImageType = dataset.get("ImageType") or ["DERIVED", "SECONDARY"]
        for element in dataset.iterall():
            if element.keyword in ("ImageType", "FrameType") and element.VM:
                element.value = ["DERIVED", *(element.value[1:] if element.VM > 1 else ["SECONDARY"])]


def _within_bits(pixels: np.ndarray, dataset: Dataset) -> np.ndarray:
    if pixels.dtype.kind == "f":
        return pixels
    count = 2**dataset.BitsStored
    return pixels.clip(-count // 2, count // 2 - 1) if pixels.dtype.kind == "i" else pixels.clip(0, count - 1)


def _uid(*parts: object) -> UID:
    """Under 2.25, the root for UUIDs."""
    return UID(f"2.25.{uuid.uuid5(uuid.NAMESPACE_OID, repr([str(part) for part in parts])).int}")
