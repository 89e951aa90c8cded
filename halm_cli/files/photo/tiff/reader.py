"""Read TIFF: every page, at every resolution, is a frame."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from tifffile import TIFF, TiffFile, TiffPage

from halm_cli.errors import FileError
from halm_cli.files.common.bands import read_array
from halm_cli.files.common.guards import interruptible, reading, silence_log
from halm_cli.files.common.picture import Input, Picture
from halm_cli.files.photo.ifd import SUB_IFDS, Directory, DirectoryReader
from halm_cli.files.photo.tiff import descriptions, gdal, segments, tags
from halm_cli.files.photo.tiff.camera import is_mosaic
from halm_cli.files.photo.tiff.metadata_tags import metadata_of
from halm_cli.files.photo.tiff.samples import Samples
from halm_cli.files.photo.tiff.series import PageSeries, series_of
from halm_cli.image.axes import Stack
from halm_cli.image.frame import Frame

silence_log("tifffile")
silence_log("imagecodecs")


def _is_mask(directory: Directory) -> bool:
    is_subfile = directory.integer(tags.SUBFILE_TYPE, 0) & tags.MASK_SUBFILE
    return bool(is_subfile) or directory.integer(tags.PHOTOMETRIC, 0) == tags.MASK


@dataclass(frozen=True, eq=False)
class Page:
    directory: Directory
    samples: Samples
    frame: Frame
    is_copied: bool  # A transparency mask or a side picture is not among the frames, and is copied unchanged.
    plane: int = 0  # Above 0 for a plane that has no directory of its own.


class Reader(Picture):
    format = "tiff"

    def __init__(self, source: Input) -> None:
        super().__init__(source)
        reader = DirectoryReader(self._stream)
        self.directories, self.is_big = reader.all(), reader.big
        if not self.directories:
            raise EOFError
        first = self.directories[0]
        self._check_size(first.integer(tags.HEIGHT, 0), first.integer(tags.WIDTH, 0))
        self._check_last(reader.end)
        self.convention = descriptions.convention_of(first.raw(tags.DESCRIPTION))
        self._file = self._open_alone(first.raw(tags.DESCRIPTION))
        self._series = series_of(self._file)
        self.pages = self._pages()
        self.shown = [page for page in self.pages if not page.is_copied]
        if not self.shown:
            raise ValueError("it holds only a transparency mask")
        self._check_complete()
        self.frames = [page.frame for page in self.shown]
        self.inverted = any(page.samples.is_inverted for page in self.shown)
        # The index of each directory's first frame, by the directory's offset.
        self._firsts = {page.directory.offset: index for index, page in enumerate(self.shown) if not page.plane}
        pictures = [series for series in self._series if not series.side_picture]
        if len(pictures) == 1 and pictures[0].offsets == list(self._firsts):
            self.stack_shape = pictures[0].stack.frames.shape
        main = self.shown[0]
        self.colour_space = main.samples.colour_space
        self.metadata = metadata_of(main.directory)
        if gdal.is_raster(first) and len(bands := set(gdal.calibrations(first, main.frame.channels))) == 1:
            self.calibrations = [*bands] * len(self.frames)
        items = self._file.pages.first.tags.valueof(tags.IMAGEJ_METADATA)  # Bytes, if tifffile cannot parse them.
        self.imagej_items = {} if items is None and self.convention == "ImageJ" else items
        self.unmovable = self._unmovable()
        self.side_pictures = [*dict.fromkeys(series.side_picture for series in self._series if series.side_picture)]
        if self.side_pictures:
            self.notes.append(f"{self.name}: these are not denoised: {', '.join(self.side_pictures).lower()}.")
        self.metadata.native += [f"the {part}" for part in (*self.unmovable, *map(str.lower, self.side_pictures))]
        if main.samples.has_display_table:
            self.metadata.native.append("the display table")
        if any(_is_mask(page.directory) for page in self.pages):
            self.metadata.native.append("the transparency mask")

    def _open_alone(self, description: bytes) -> TiffFile:
        """tifffile would open the other files that this one names, so it is not told of any."""
        options: dict[str, Any] = {"is_mmstack": False, "is_ndtiff": False, "is_ome": False}
        if self.convention == "OME" and not descriptions.ome_names_other_files(description):
            xml = descriptions.ome_renamed(description, None).rstrip(b"\0 \r\n")
            options |= {"is_ome": True, "omexml": xml.decode(errors="replace")}
        self._stream.seek(0)
        return TiffFile(self._stream, name="picture", **options)

    def _unmovable(self) -> list[str]:
        """The names of the blocks and headers that hold file offsets."""
        self._stream.seek(0)
        start, first = self._stream.read(32), self.directories[0]
        blocks = {f"{vendor} metadata" for code, vendor in tags.UNMOVABLE.items() if first.find(code)}
        marks = ((place, int.from_bytes(start[place : place + 4], "little")) for place in (8, 16))
        return sorted(blocks) + [f"{tags.VENDOR_HEADERS[mark]} header" for mark in marks if mark in tags.VENDOR_HEADERS]

    @property
    def stacks(self) -> list[Stack]:
        """A series that lacks planes is a stack up to its first gap, so that nothing is closed up."""
        found = []
        for series in (series for series in self._series if series.stack.frames.size > 1):
            starts = [self._firsts.get(offset, -series.planes_per_page) for offset in series.offsets]
            frames = np.add.outer(starts, range(series.planes_per_page)).reshape(series.stack.frames.shape)
            if whole := np.cumprod(frames.reshape(len(frames), -1).min(axis=1) >= 0).sum():
                found.append(replace(series.stack, frames=frames[:whole]))
        return found if found or any(0 in series.offsets for series in self._series) else super().stacks

    def stored(self, page: Page) -> np.ndarray:
        """The samples of a page as they lie in the file, shaped (H, W, S)."""
        with reading(self.name):
            parsed = self._parse(page.directory)
            if parsed.compression in tags.FAX:
                from halm_cli.files.photo.tiff import fax

                return fax.decode(self._stream, page.directory)
            if page.plane or (parsed.is_final and parsed.dtype != bool):
                offset = parsed.dataoffsets[0] + page.plane * parsed.nbytes
                dtype = np.dtype(page.directory.order + page.samples.dtype.char)
                array = read_array(self._stream, offset, parsed.shaped, dtype)[:, 0]
            else:
                array = interruptible(lambda: segments.decode(self._stream, parsed))
            array = array.view(np.uint8) if array.dtype == bool else array
            return array[0] if len(array) == 1 else np.moveaxis(array[..., 0], 0, 2)

    def fits(self, index: int, pixels: np.ndarray) -> bool:
        """Whether a frame's new pixels have its type and, if it has a palette, only colours of that."""
        if (palette := self.shown[index].samples.palette) and pixels.dtype == self.frames[index].dtype:
            return palette.indices(np.atleast_3d(pixels)[..., : palette.table[0].size]) is not None
        return pixels.dtype == self.frames[index].dtype

    def _decode(self, index: int) -> np.ndarray:
        page = self.shown[index]
        return page.samples.present(self.stored(page))

    def _parse(self, directory: Directory) -> TiffPage:
        self._file.filehandle.seek(directory.offset)
        page = TiffPage(self._file, index=0)
        if page.photometric != tags.YCBCR or page.compression == tags.APERIO_YCBCR:
            page.subsampling = 1, 1  # Aperio's tag tells what the codec did, and tifffile would refuse the page for it.
        return page

    def _pages(self) -> list[Page]:
        places = {
            offset: (number, place)
            for number, series in enumerate(self._series)
            for place, offset in enumerate(series.offsets)
        }
        # Where the OME axes are unknown, as in one file of a set, any two pages may be different channels.
        unknown_axes = self.convention == "OME" and not any(series.kind == "ome" for series in self._series)
        channels: dict[object, int] = {}
        pages = []
        directories = list(self.directories)
        for directory in directories:
            directories += directory.children.get(SUB_IFDS, [])
            number, place = places.get(directory.offset, (-1, 0))
            series = self._series[number] if number >= 0 else PageSeries("", Stack.of(()), [])
            page = self._page(directory, series)
            for plane in range(series.planes_per_page):
                key = (number, place if unknown_axes else series.stack.channels.flat[place + plane], page.frame)
                channel = 0 if page.is_copied else channels.setdefault(key, len(channels))
                pages.append(replace(page, frame=replace(page.frame, channel=channel), plane=plane))
        return pages

    def _page(self, directory: Directory, series: PageSeries) -> Page:
        parsed = self._parse(directory)
        self._check_size(parsed.imagelength, parsed.imagewidth)
        if parsed.is_tiled:
            self._check_size(parsed.tilelength, parsed.tilewidth)
        self._check_supported(parsed)
        self._check_data(parsed, series.planes_per_page)
        kind = "ome" if self.convention == "OME" else "imagej" if self._file.is_imagej else series.kind
        samples = Samples.of_page(parsed, independent=series.independent_samples, kind=kind)
        frame = replace(samples.frame(parsed.imagelength, parsed.imagewidth), mosaic=is_mosaic(directory))
        with suppress(AttributeError, ValueError):  # No tag, or no number. tifffile's own `nodata` is then 0.
            frame = replace(frame, nodata=(float(parsed.tags.valueof(tags.GDAL_NODATA).replace(",", ".")),))
        return Page(directory, samples, frame, _is_mask(directory) or bool(series.side_picture))

    def _check_supported(self, page: TiffPage) -> None:
        if page.dtype is None or page.dtype.kind not in "buif":
            kind = "complex" if page.sampleformat in (5, 6) else f"{page.bitspersample}-bit"
            raise FileError(f"{self.name} holds {kind} samples of a type that is not supported.")
        if page.imagedepth > 1:
            raise FileError(f"{self.name} stores a volume in one page. Save it with one page per slice.")
        is_fax = page.compression in tags.FAX and page.bitspersample == page.samplesperpixel == 1
        if page.compression not in TIFF.DECOMPRESSORS and not is_fax:
            name = getattr(page.compression, "name", page.compression)
            raise FileError(f"{self.name} uses compression {name}, which cannot be decoded. Save it with LZW.")
        if page.is_subsampled and (page.compression not in tags.JPEG or page.planarconfig == 2):
            raise FileError(f"{self.name} holds subsampled YCbCr, which is not supported. Save it as RGB.")
        if page.imagelength * page.imagewidth * page.samplesperpixel > 5 * self._max_pixels:
            raise FileError(
                f"{self.name} claims {page.samplesperpixel} samples for each of {page.imagewidth}×"
                f"{page.imagelength} pixels, which is over the limit. If that is right, raise --max-pixels."
            )

    def _check_data(self, page: TiffPage, planes: int) -> None:
        """tifffile would fill in what is missing."""
        spans = list(zip(page.dataoffsets, page.databytecounts, strict=False))
        if len(spans) < math.prod(page.chunked) or any(start + length > self._size for start, length in spans):
            raise EOFError
        if planes > 1 and spans[0][0] + planes * page.nbytes > self._size:
            raise EOFError
        segments.check_plain_lengths(page)
        note = f"{self.name}: some strips or tiles are not stored, and are read as the no-data value."
        if not all(start and length for start, length in spans) and note not in self.notes:
            self.notes.append(note)

    def _check_complete(self) -> None:
        claim = re.match(rb"(?s)ImageJ=.*?\nimages=(\d+)", self.directories[0].raw(tags.DESCRIPTION))
        if claim and int(claim[1]) > len(self.pages):
            raise EOFError
        if missing := sum(series.offsets.count(0) for series in self._series):
            self.notes.append(f"{self.name}: {missing} of the planes that it describes are not in the file.")
