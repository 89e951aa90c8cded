"""MRC, through mrcfile's description of its header. Sections, rows and columns stay as they are stored."""

import math
import textwrap
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np
from mrcfile import utils
from mrcfile.constants import IMAGE_STACK_SPACEGROUP, MAP_ID, VOLUME_SPACEGROUP
from mrcfile.dtypes import HEADER_DTYPE

from halm_cli.errors import FileError
from halm_cli.files.common.bands import write_array
from halm_cli.files.common.output import Capabilities
from halm_cli.files.common.picture import Input
from halm_cli.files.science.array_formats import ArrayOutput, ArrayPicture
from halm_cli.image.axes import Description
from halm_cli.image.frame import Frame

_ANGSTROM = 1e-10
_MODES = (0, 1, 2, 3, 4, 6, 12, 16, 101)
_IMOD_FIELDS, _IMOD_STAMP, _SIGNED_BYTES = 152, 1146047817, 1  # Where its stamp and flags lie, and their values.


def _header_of(block: bytes, order: str) -> np.recarray:
    return np.frombuffer(bytearray(block), HEADER_DTYPE.newbyteorder(order)).reshape(()).view(np.recarray)


def _imod_fields(header: np.recarray) -> np.ndarray:
    """A view of IMOD's stamp and flags."""
    return np.ndarray(2, header.mode.dtype, header.reshape(1).view(np.uint8), _IMOD_FIELDS)


def _stored_type(header: np.recarray) -> np.dtype:
    """Bytes are signed by the standard, but not in IMOD's files without a flag, or if the statistics say so."""
    stamp, flags = _imod_fields(header)
    unsigned = not flags & _SIGNED_BYTES if stamp == _IMOD_STAMP else header.dmin >= 0 and header.dmax > 127
    return np.dtype(np.uint8) if header.mode == 0 and unsigned else utils.data_dtype_from_header(header)


class Reader(ArrayPicture):
    format = "mrc"

    def __init__(self, source: Input) -> None:
        super().__init__(source)
        block = self._take(HEADER_DTYPE.itemsize)
        # The machine stamp is often missing or wrong, so the byte order is the one in which the header makes sense.
        both = (_header_of(block, order) for order in "<>")
        sensible = [header for header in both if header.mode in _MODES and 0 <= header.mapc <= 3 and header.nsymbt >= 0]
        if not sensible:
            raise FileError(f"{self.name} is not an MRC file.")
        header = self.header = min(sensible, key=lambda header: abs(int(header.nx) * int(header.ny) * int(header.nz)))
        if header.mode not in (0, 1, 2, 6, 12):
            raise FileError(
                f"{self.name} holds complex, RGB or 4-bit samples (mode {header.mode}), which are not supported."
            )
        self.start, self.stored = len(block) + int(header.nsymbt), _stored_type(header)
        *stack, rows, columns = shape = utils.data_shape_from_header(header)
        if math.prod(stack) != header.nz:
            raise ValueError(f"its {header.nz} sections do not make volumes of {header.mz}")
        self._check_stored(self.start, shape, self.stored)
        axes = "Q" * len(stack) if header.ispg == IMAGE_STACK_SPACEGROUP else "QZ"[-len(stack) :]
        frame, spacing = Frame((rows, columns), self.stored.newbyteorder("=")), self._spacing()
        voxel = [size * _ANGSTROM for size in (spacing[0] if "Z" in axes else 0, *spacing[1:])]
        self._add_array(frame, tuple(stack), axes, spacing, description=Description(voxel=voxel))
        self.metadata.native.append("the MRC header with its voxel size")

    def _spacing(self) -> list[float]:
        header = self.header
        sizes = np.divide(header.cella.item(), np.maximum([header.mx, header.my, header.mz], 1)).tolist()
        axes = [int(header.maps), int(header.mapr), int(header.mapc)]
        return [sizes[axis - 1] for axis in (axes if sorted(axes) == [1, 2, 3] else (3, 2, 1))]

    def _decode(self, index: int) -> np.ndarray:
        return self._read_raw(index, self.start, self.stored)


class Writer(ArrayOutput):
    format = "mrc"
    can = Capabilities("MRC", any_array=True, any_white=True)
    stored_types = ("int8", "uint8", "int16", "uint16", "float16", "float32")

    def _prepare(self) -> None:
        source, dtype = self._picture, self._frames[0].dtype
        self._check_type()
        if isinstance(source, Reader):
            self._header, self._extended = source.header.copy(), source.bytes_at(HEADER_DTYPE.itemsize, source.start)
        else:
            self._header, self._extended = self._new_header(), b""
        if isinstance(source, Reader) and dtype == source.frames[0].dtype:
            self._stored = source.stored
        else:  # mrcfile widens unsigned bytes to 16 bits, which every reader takes alike.
            self._header.mode = utils.mode_from_dtype(dtype)
            self._stored = utils.data_dtype_from_header(self._header)
            imod = _imod_fields(self._header)
            if dtype == np.int8 and imod[0] == _IMOD_STAMP:
                imod[1] |= _SIGNED_BYTES
        self._add_labels()

    def _add_labels(self) -> None:
        """Record the command after the labels that are there."""
        room = self._header.label
        added = textwrap.wrap(self._made_by, room.itemsize, break_on_hyphens=False)
        labels = [label for label in room if label.strip(b" \0")] + [line.encode() for line in added]
        if len(labels) > len(room):
            self.notes.append(f"{self._picture.name}: its header has too few free labels to record the command.")
        else:
            self._header.nlabl, room[:] = len(labels), labels + [b""] * (len(room) - len(labels))

    def _new_header(self) -> np.recarray:
        """A header for an input in another format. It states a cell only if the voxel size has a unit."""
        stack, header = self._gray_stack(), _header_of(bytes(HEADER_DTYPE.itemsize), "<")
        if "C" in stack.axes or stack.frames.ndim > 1:
            raise self._refusal("has channels, or more than three axes", "Write .tif")
        header.ny, header.nx = header.my, header.mx = self._picture.displayed_shape(self._frames[0])
        header.nz = len(self._frames)
        header.ispg, header.mz = (VOLUME_SPACEGROUP, header.nz) if "Z" in stack.axes else (IMAGE_STACK_SPACEGROUP, 1)
        if stack.description.has_voxel:
            sizes = np.divide(stack.description.voxel[::-1], _ANGSTROM)
            header.cella = tuple(sizes * (header.mx, header.my, header.mz))
        header.mapc, header.mapr, header.maps, header.cellb = 1, 2, 3, (90, 90, 90)
        header.map, header.machst, header.nversion = MAP_ID, utils.machine_stamp_from_byte_order("<"), 20141
        return header

    def _encode(self, frames: Iterator[np.ndarray], stream: BinaryIO) -> None:
        header, rows = self._header, []
        stream.write(header.tobytes() + self._extended)
        for pixels in frames:
            write_array(stream, pixels, self._stored)
            with np.errstate(invalid="ignore"):
                rows.append((pixels.min(), pixels.max(), pixels.mean(dtype=np.float64), pixels.var(dtype=np.float64)))
        lows, highs, means, variances = np.array(rows, np.float64).T
        if np.isfinite(means).all():
            statistics = lows.min(), highs.max(), means.mean(), math.sqrt(variances.mean() + means.var())
        else:
            statistics = 0, -1, -2, -1  # The standard's way to say that they are not known.
        header.dmin, header.dmax, header.dmean, header.rms = statistics
        stream.seek(0)
        stream.write(header.tobytes())
