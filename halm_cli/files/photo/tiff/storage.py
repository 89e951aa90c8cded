"""Write a page's samples as strips or tiles, and the tags that say so."""

import zlib
from typing import BinaryIO

import numpy as np
from tifffile import TIFF

from halm_cli.files.common.bands import bands_of, map_in_order
from halm_cli.files.common.bits import pack_rows
from halm_cli.files.photo.ifd import LONG, LONG8, SHORT, Directory
from halm_cli.files.photo.tiff import tags
from halm_cli.files.photo.tiff.samples import Samples
from halm_cli.frozen import Frozen

_DEFLATES = (tags.DEFLATE, tags.OLD_DEFLATE)
KEPT_COMPRESSIONS = (tags.UNCOMPRESSED, *_DEFLATES, tags.LZW, tags.PACKBITS, tags.LZMA, tags.ZSTD)
# The highest level that uses zlib's fast matcher.
_DEFLATE_LEVEL = 3
_NO_PREDICTOR, _DIFFERENCES, _FLOAT_DIFFERENCES = 1, 2, 3
_SAMPLE_FORMATS = {"u": 1, "i": 2, "f": 3}


class Storage(Frozen):
    compression: int = tags.UNCOMPRESSED
    predict: bool = False
    planar: bool = False
    tile: tuple[int, int] | None = None

    @classmethod
    def like(cls, directory: Directory) -> "Storage":
        """As the input page is stored, but with Deflate for a compression that is lossy or rare."""
        compression = directory.integer(tags.COMPRESSION, tags.UNCOMPRESSED)
        predict = directory.integer(tags.PREDICTOR, _NO_PREDICTOR) != _NO_PREDICTOR
        if compression not in KEPT_COMPRESSIONS:
            compression, predict = tags.DEFLATE, True
        tile = (directory.integer(tags.TILE_HEIGHT, 0), directory.integer(tags.TILE_WIDTH, 0))
        return cls(
            compression,
            predict and compression not in (tags.UNCOMPRESSED, tags.PACKBITS),
            directory.integer(tags.PLANAR, 1) == 2 and directory.integer(tags.SAMPLES, 1) > 1,
            tile if all(tile) else None,
        )

    def write(self, stream: BinaryIO, stored: np.ndarray, samples: Samples, directory: Directory, threads: int) -> None:
        """Append `stored` to the stream, without gaps, and describe it in `directory`."""
        planes = np.split(stored, samples.count, axis=2) if self.planar else [stored]
        height, width = stored.shape[:2]
        rows, columns = self.tile or (bands_of(planes[0])[0].stop, width)
        blocks = [
            plane[top : top + rows, left : left + columns]
            for plane in planes
            for top in range(0, height, rows)
            for left in range(0, width, columns)
        ]
        offsets, lengths = [], []
        threads = 1 if self.compression == tags.UNCOMPRESSED else threads
        for data in map_in_order(lambda block: self._encode(block, samples, directory.order), blocks, threads):
            offsets.append(stream.tell())
            lengths.append(stream.write(data))
        self._describe(directory, samples, height, width)
        if self.tile:
            directory.put(tags.TILE_HEIGHT, LONG, [rows])
            directory.put(tags.TILE_WIDTH, LONG, [columns])
        else:
            directory.put(tags.ROWS_PER_STRIP, LONG, [rows])
        offset_type = LONG if offsets[-1] < 2**32 else LONG8
        directory.put(tags.TILE_OFFSETS if self.tile else tags.STRIP_OFFSETS, offset_type, offsets)
        directory.put(tags.TILE_BYTES if self.tile else tags.STRIP_BYTES, LONG, lengths)

    def _describe(self, directory: Directory, samples: Samples, height: int, width: int) -> None:
        directory.put(tags.WIDTH, LONG, [width])
        directory.put(tags.HEIGHT, LONG, [height])
        directory.put(tags.BITS, SHORT, [samples.bits] * samples.count)
        directory.put(tags.COMPRESSION, SHORT, [self.compression])
        directory.put(tags.PHOTOMETRIC, SHORT, [samples.photometric])
        directory.put(tags.SAMPLES, SHORT, [samples.count])
        if samples.count > 1:
            directory.put(tags.PLANAR, SHORT, [2 if self.planar else 1])
        if samples.extras:
            directory.put(tags.EXTRA_SAMPLES, SHORT, samples.extras)
        if samples.dtype.kind != "u":
            directory.put(tags.SAMPLE_FORMAT, SHORT, [_SAMPLE_FORMATS[samples.dtype.kind]] * samples.count)
        if self._predictor(samples) != _NO_PREDICTOR:
            directory.put(tags.PREDICTOR, SHORT, [self._predictor(samples)])

    def _predictor(self, samples: Samples) -> int:
        if not self.predict or samples.bits != 8 * samples.dtype.itemsize:
            return _NO_PREDICTOR
        return _FLOAT_DIFFERENCES if samples.dtype.kind == "f" else _DIFFERENCES

    def _encode(self, block: np.ndarray, samples: Samples, order: str) -> bytes:
        if self.tile and block.shape[:2] != self.tile:
            rows, columns = self.tile
            block = np.pad(block, ((0, rows - block.shape[0]), (0, columns - block.shape[1]), (0, 0)))
        predictor = self._predictor(samples)
        if samples.bits != 8 * samples.dtype.itemsize:
            octets = pack_rows(block.reshape(len(block), -1), samples.bits)
        else:
            if predictor != _NO_PREDICTOR:
                block = TIFF.PREDICTORS[predictor](np.ascontiguousarray(block), axis=1)
            order = "=" if predictor == _FLOAT_DIFFERENCES else order  # That one sets the order of the bytes itself.
            octets = np.ascontiguousarray(block, order + samples.dtype.str[1:]).reshape(len(block), -1).view(np.uint8)
        return self._compress(np.ascontiguousarray(octets))

    def _compress(self, octets: np.ndarray) -> bytes:
        if self.compression in _DEFLATES:
            return zlib.compress(octets.data, _DEFLATE_LEVEL)
        # PackBits must start anew on each row, which its encoder does for a 2-D array.
        return TIFF.COMPRESSORS[self.compression](octets if self.compression == tags.PACKBITS else octets.tobytes())
