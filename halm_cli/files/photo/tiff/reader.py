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
from halm_cli.files.common.signatures import refusal_of
from halm_cli.files.photo.ifd import SUB_IFDS, Directory, DirectoryReader
from halm_cli.files.photo.tiff import descriptions, gdal, segments, tags
from halm_cli.files.photo.tiff.metadata_tags import metadata_of
from halm_cli.files.photo.tiff.samples import Samples
from halm_cli.files.photo.tiff.series import PageSeries, series_of
from halm_cli.image.axes import Stack
from halm_cli.image.frame import Frame

silence_log("tifffile")
silence_log("imagecodecs")


def _is_mosaic(directory: Directory) -> bool:
    """Whether a page is one channel under a colour filter array of 2×2."""
    size, pattern = directory.integers(tags.CFA_SIZE), directory.raw(tags.CFA_PATTERN)
    photometric = directory.integer(tags.PHOTOMETRIC, tags.MIN_IS_BLACK)
    has_filters = photometric == tags.CFA or (photometric == tags.MIN_IS_BLACK and bool(size or pattern))
    is_two_by_two = list(size) == [2, 2] if size else len(pattern) in (0, 4)
    return has_filters and is_two_by_two and directory.integer(tags.SAMPLES, 1) == 1


@dataclass(frozen=True, eq=False)
class Page:
    directory: Directory
    samples: Samples
    frame: Frame
    is_mask: bool
    """A transparency mask is not among the frames, and is copied unchanged."""
    plane: int = 0
    """Above 0 for a plane that has no directory of its own."""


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
        self._refuse_raw()
        self._is_ome = descriptions.convention_of(first.raw(tags.DESCRIPTION)) == "OME"
        self._file = self._open_alone(first.raw(tags.DESCRIPTION))
        series_list = self._series = series_of(self._file)
        self.pages = self._pages(series_list)
        self._shown = [page for page in self.pages if not page.is_mask]
        if not self._shown:
            raise ValueError("it holds only a transparency mask")
        self._check_complete(series_list)
        self.frames = [page.frame for page in self._shown]
        self.inverted = any(page.samples.is_inverted for page in self.pages if not page.is_mask)
        offsets = [page.directory.offset for page in self._shown if not page.plane]
        if len(series_list) == 1 and series_list[0].offsets == offsets:
            self.stack_shape = series_list[0].shape
        main = self._shown[0]
        self.colour_space = main.samples.colour_space
        self.metadata = metadata_of(main.directory)
        if gdal.is_raster(first) and len(bands := set(gdal.calibrations(first, main.frame.channels))) == 1:
            self.calibrations = [*bands] * len(self.frames)
        if main.samples.has_display_table:
            self.metadata.native.append("the display table")
        self.vendor_headers = self._vendor_headers()
        self.metadata.native += [f"the {vendor} header" for vendor in self.vendor_headers]
        if len(self._shown) < len(self.pages):
            self.metadata.native.append("the transparency mask")

    def _open_alone(self, description: bytes) -> TiffFile:
        """tifffile would open the other files that this one names, so it is not told of any."""
        options: dict[str, Any] = {"is_mmstack": False, "is_ndtiff": False, "is_ome": False}
        if self._is_ome and not descriptions.ome_names_other_files(description):
            xml = descriptions.ome_renamed(description, None).rstrip(b"\0 \r\n")
            options |= {"is_ome": True, "omexml": xml.decode(errors="replace")}
        self._stream.seek(0)
        return TiffFile(self._stream, name="picture", **options)

    def _refuse_raw(self) -> None:
        """A plain mosaic is read. A camera's own file has it behind a preview, or in a compression of its own."""
        first = self.directories[0]
        is_plain = _is_mosaic(first) and first.integer(tags.COMPRESSION, tags.UNCOMPRESSED) in TIFF.DECOMPRESSORS
        for directory in self.directories:
            for own in (directory, *directory.children.get(SUB_IFDS, [])):
                is_raw = own.integer(tags.PHOTOMETRIC, 0) in (tags.CFA, tags.LINEAR_RAW)
                if own.find(tags.DNG_VERSION) or (is_raw and not (is_plain and _is_mosaic(own))):
                    raise refusal_of("raw", self.name)

    def _vendor_headers(self) -> list[str]:
        self._stream.seek(0)
        start = self._stream.read(32)
        headers = tags.VENDOR_HEADERS.items()
        return [vendor for (place, number), vendor in headers if start[place:][:4] == number.to_bytes(4, "little")]

    @property
    def stacks(self) -> list[Stack]:
        firsts = {page.directory.offset: index for index, page in enumerate(self._shown) if not page.plane}
        found = []
        for series in self._series:
            if math.prod(series.shape) > 1 and all(offset in firsts for offset in series.offsets):
                frames = np.add.outer([firsts[offset] for offset in series.offsets], range(series.planes_per_page))
                found.append(
                    replace(Stack.of(series.shape, series.axes, series.spacing), frames=frames.reshape(series.shape))
                )
        return found or super().stacks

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

    def _decode(self, index: int) -> np.ndarray:
        page = self._shown[index]
        return page.samples.present(self.stored(page))

    def _parse(self, directory: Directory) -> TiffPage:
        self._file.filehandle.seek(directory.offset)
        return TiffPage(self._file, index=0)

    def _pages(self, series_list: list[PageSeries]) -> list[Page]:
        places = {
            offset: (number, place)
            for number, series in enumerate(series_list)
            for place, offset in enumerate(series.offsets)
        }
        # Where the OME axes are unknown, as in one file of a set, any two pages may be different channels.
        unknown_axes = self._is_ome and not any(series.kind == "ome" for series in series_list)
        channels: dict[object, int] = {}
        pages = []
        directories = list(self.directories)
        for directory in directories:
            directories += directory.children.get(SUB_IFDS, [])
            number, place = places.get(directory.offset, (-1, 0))
            series = series_list[number] if number >= 0 else PageSeries("", (), "", [], 1, False)
            page = self._page(directory, series)
            for plane in range(series.planes_per_page):
                key = (number, place if unknown_axes else series.channel(place + plane), page.frame)
                channel = 0 if page.is_mask else channels.setdefault(key, len(channels))
                pages.append(replace(page, frame=replace(page.frame, channel=channel), plane=plane))
        return pages

    def _page(self, directory: Directory, series: PageSeries) -> Page:
        parsed = self._parse(directory)
        self._check_size(parsed.imagelength, parsed.imagewidth)
        if parsed.is_tiled:
            self._check_size(parsed.tilelength, parsed.tilewidth)
        self._check_supported(parsed)
        self._check_data(parsed, series.planes_per_page)
        kind = "ome" if self._is_ome else "imagej" if self._file.is_imagej else series.kind
        samples = Samples.of_page(parsed, independent=series.independent_samples, kind=kind)
        is_mask = parsed.photometric == tags.MASK or bool(parsed.subfiletype & tags.MASK_SUBFILE)
        frame = replace(samples.frame(parsed.imagelength, parsed.imagewidth), mosaic=_is_mosaic(directory))
        with suppress(AttributeError, ValueError):  # No tag, or no number. tifffile's own `nodata` is then 0.
            frame = replace(frame, nodata=(float(parsed.tags.valueof(tags.GDAL_NODATA).replace(",", ".")),))
        return Page(directory, samples, frame, is_mask)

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

    def _check_complete(self, series_list: list[PageSeries]) -> None:
        claim = re.match(rb"(?s)ImageJ=.*?\nimages=(\d+)", self.directories[0].raw(tags.DESCRIPTION))
        if claim and int(claim[1]) > len(self.pages) and not self._is_ome:
            raise EOFError
        if missing := sum(series.offsets.count(0) for series in series_list):
            self.notes.append(f"{self.name}: {missing} of the planes that it describes are not in the file.")
