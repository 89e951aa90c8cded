"""NIfTI-1 and NIfTI-2, through nibabel's headers. x varies fastest, so a frame's rows are y, and its columns x."""

import struct
from collections.abc import Iterator, Mapping
from typing import BinaryIO

import numpy as np
from nibabel.nifti1 import Nifti1Header
from nibabel.nifti2 import Nifti2Header
from nibabel.spatialimages import HeaderDataError

from halm_cli.errors import FileError
from halm_cli.files.common.bands import write_array
from halm_cli.files.common.output import Capabilities
from halm_cli.files.common.picture import Input
from halm_cli.files.science.array_formats import ArrayOutput, ArrayPicture
from halm_cli.image.axes import Description, Stack
from halm_cli.image.frame import Frame
from halm_cli.image.scale import Rescaling

_AXES = "ZTCQQ"  # After x and y.
_LABELS, _CIFTI = (1002, 1003), range(3000, 3100)  # Intent codes.
_METRES, _SECONDS = {1: 1, 2: 1e-3, 3: 1e-6}, {8: 1, 16: 1e-3, 24: 1e-6}  # By the codes of the units.
_COMMENT = 6  # The code of an extension that holds plain text.
_LONGEST_SIDE = 2**15 - 1  # In NIfTI-1.


def _calibration(header: Nifti1Header) -> tuple[float, float]:
    slope, intercept = header.get_slope_inter()
    return (1.0, 0.0) if slope is None else (slope, intercept)


def _affine(header: Nifti1Header) -> np.ndarray | None:
    """None if the header states none, or one that makes no sense."""
    if not (header["sform_code"] or header["qform_code"]):
        return None
    try:
        affine = header.get_best_affine()
    except (HeaderDataError, ValueError):
        return None
    return affine if np.isfinite(affine).all() and np.linalg.det(affine) else None


class Reader(ArrayPicture):
    format = "nifti"

    def __init__(self, source: Input) -> None:
        super().__init__(source)
        kind = Nifti2Header if self.bytes_at(4, 7) == b"n+2" else Nifti1Header
        header = self.header = kind(self.bytes_at(0, kind.sizeof_hdr), check=False)
        self.start, stored = max(header.get_data_offset(), kind.single_vox_offset), header.get_data_dtype()
        sides = header.get_data_shape()
        if len(sides) < 2 or int(header["intent_code"]) in (*_CIFTI, *(() if source.as_mask else _LABELS)):
            raise FileError(f"{self.name} holds labels, or values on a line or a surface, and not a picture.")
        samples = (len(stored.names),) if stored.names else ()  # RGB or RGBA.
        self.stored = np.dtype(np.uint8) if samples else stored
        self._check_stored(self.start, (*samples, *sides[::-1]), self.stored)
        frame = Frame((sides[1], sides[0], *samples), self.stored.newbyteorder("="), bool(samples), samples == (4,))
        axes, spacing = _AXES[: len(sides) - 2][::-1], np.abs(header["pixdim"][3:0:-1]).tolist()
        units, interval = int(header["xyzt_units"]), abs(float(header["pixdim"][4]))
        voxel = [size * _METRES.get(units & 7, 0) for size in spacing]
        description = Description(voxel=voxel, interval=interval * _SECONDS.get(units & 56, 0))
        self._add_array(frame, sides[:1:-1], axes, spacing, _calibration(header), description)
        self.affine = _affine(header)
        self.metadata.native.append("the NIfTI header with its affine")

    def _decode(self, index: int) -> np.ndarray:
        return self._read_raw(index, self.start, self.stored)


class Writer(ArrayOutput):
    format = "nifti"
    can = Capabilities("NIfTI", any_array=True, any_white=True)

    def _prepare(self) -> None:
        source, frame = self._picture, self._frames[0]
        self._check_type()
        if not isinstance(source, Reader):
            self._start_header()
            return
        self._header = source.header.copy()
        self._add_record(source.bytes_at(source.header.sizeof_hdr, source.start))
        if self._converted and frame.rgb:
            raise self._refusal("would be RGB of another type", "Leave out --dtype")
        if self._converted:
            self._header.set_data_dtype(frame.dtype)
            self.calibration_groups = [0] * len(self._frames)

    def _add_record(self, old: bytes) -> None:
        """`old` follows the input's header: four bytes that tell if there are extensions, and then those."""
        end, pair = 4, struct.Struct(f"{self._header.endianness}ii")  # An extension starts with its size and code.
        while old[0] and end + pair.size <= len(old) and 0 < (size := pair.unpack_from(old, end)[0]) <= len(old) - end:
            end += size
        text = self._made_by.encode()
        text += bytes(-(pair.size + len(text)) % 16)
        self._extensions = b"\1\0\0\0" + old[4:end] + pair.pack(pair.size + len(text), _COMMENT) + text
        self._header.set_data_offset(self._header.sizeof_hdr + len(self._extensions))

    def _start_header(self) -> None:
        """Named axes go where NIfTI has them, and the others fill the places that are free."""
        source, stack = self._picture, self._gray_stack(any_order=True)
        if source.misfit:
            remedy = "Convert it with dcm2niix first, or write DICOM"
            raise FileError(f"{source.name} holds {source.misfit}, which halm cannot write as NIfTI. {remedy}.")
        unnamed = [axis for axis, name in enumerate(stack.axes) if name not in "ZTC" or name in stack.axes[:axis]]
        order = [stack.axes.index(name) if name in stack.axes else unnamed.pop() if unnamed else None for name in "ZTC"]
        order += unnamed[::-1]
        while len(order) > (source.affine is not None) and order[-1] is None:  # A slice in space has three axes.
            order.pop()
        if len(order) > len(_AXES):
            raise self._refusal("has more than seven axes", "Write .npy")
        depths = (1 if k is None else stack.frames.shape[k] for k in order)
        sides = (*source.displayed_shape(self._frames[0])[::-1], *depths)
        self.order = np.argsort(stack.frames.transpose([k for k in order[::-1] if k is not None]), axis=None).tolist()
        header = self._header = (Nifti1Header if max(sides) <= _LONGEST_SIDE else Nifti2Header)()
        header.set_data_shape(sides)
        header.set_data_dtype(self._frames[0].dtype)
        header.set_slope_inter(*self._take_calibration())
        self._put_geometry(stack)
        self._add_record(bytes(4))

    def _put_geometry(self, stack: Stack) -> None:
        header, description = self._header, stack.description
        if stack.frames.ndim == 0 and not description.voxel[0]:  # A lone picture needs no depth.
            description = description._replace(voxel=(0.001, *description.voxel[1:]))
        if description.has_voxel:
            header["pixdim"][3:0:-1] = np.multiply(description.voxel, 1000)
        elif stack.spacing:  # Its unit is not known, so only the proportions are kept.
            header["pixdim"][3:0:-1] = np.divide(stack.spacing, min(stack.spacing[1:]))
        header["pixdim"][4] = description.interval or 1
        header.set_xyzt_units("mm" if description.has_voxel else None, "sec" if description.interval else None)
        if self._picture.affine is not None:
            header.set_sform(self._picture.affine, "scanner")
            header.set_qform(self._picture.affine, "scanner")  # ITK needs it if rounding has bent the right angles.

    def recalibrate(self, rescalings: Mapping[int, Rescaling]) -> None:
        for rescaling in rescalings.values():
            if rescaling.hole is not None:
                raise self._refusal("would be integers with missing values", "Choose a float for --dtype")
            if not rescaling.is_identity:
                self._header.set_slope_inter(*rescaling.calibration(*_calibration(self._header)))

    def _encode(self, frames: Iterator[np.ndarray], stream: BinaryIO) -> None:
        start = stream.write(self._header.binaryblock + self._extensions)
        for place in self.order or range(len(self._frames)):
            pixels = next(frames)
            stream.seek(start + place * pixels.nbytes)
            write_array(stream, pixels, pixels.dtype.newbyteorder(self._header.endianness))
