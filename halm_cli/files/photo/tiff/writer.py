"""Write TIFF: the pixels first, plane by plane and without gaps as ImageJ needs, then the directories."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import numpy as np
from tifffile import COMPRESSION

from halm_cli.errors import FileError
from halm_cli.files.common import ome
from halm_cli.files.common.bands import bands_of
from halm_cli.files.common.metadata import COMMENT, EXIF, ICC, RESOLUTION, XMP
from halm_cli.files.common.output import Capabilities, Output
from halm_cli.files.common.palette import look_ahead
from halm_cli.files.common.signatures import MICROSCOPES
from halm_cli.files.photo import exif
from halm_cli.files.photo.ifd import ASCII, SUB_IFDS, Directory, DirectoryWriter, start_file
from halm_cli.files.photo.tiff import descriptions, gdal, tags
from halm_cli.files.photo.tiff.metadata_tags import directory_for
from halm_cli.files.photo.tiff.reader import Page, Reader
from halm_cli.files.photo.tiff.samples import Samples
from halm_cli.files.photo.tiff.storage import KEPT_COMPRESSIONS, Storage
from halm_cli.image.frame import Frame
from halm_cli.image.scale import Rescaling

_MAKER_NOTE_ROOM = 2**20  # A note that must lie later would leave too large a gap before it.
_CLASSIC_BYTES = 2**32


class Writer(Output):
    format = "tiff"
    can = Capabilities("TIFF", (ICC, RESOLUTION, EXIF, XMP, COMMENT), any_array=True, nodata=True)

    def _prepare(self) -> None:
        source = self._picture
        is_named_ome = self._path.stem.lower().endswith(".ome")
        if not isinstance(source, Reader):
            self._first = directory_for(self._metadata)
            self._becomes_ome = is_named_ome or source.format in (*MICROSCOPES, "lsm")
            if self._becomes_ome:
                ome.check_types(source.name, self._frames)
                self._metadata.comment = b""
            return
        self._first, convention = source.directories[0], source.convention
        if self._converted:
            self._check_conversion(source)
        if is_named_ome and convention != "OME":
            self.notes.append(f"{source.name} is a TIFF, so the output keeps its metadata, and does not become OME.")
        if convention == "OME" and descriptions.ome_names_other_files(self._first.raw(tags.DESCRIPTION)):
            self.notes.append(f"{source.name} is one of a set of OME files. Denoise them all, keeping their names.")
        compressions = {page.directory.integer(tags.COMPRESSION, tags.UNCOMPRESSED) for page in source.pages}
        for compression in sorted(compressions.difference(KEPT_COMPRESSIONS)):
            name = next((known.name for known in COMPRESSION if known == compression), "unknown")
            self.notes.append(f"{source.name}: {name} compression is replaced by Deflate, which is lossless.")
        lost = [*source.unmovable]
        if any(old.fitting(_MAKER_NOTE_ROOM).fixed_tags() != old.fixed_tags() for old in source.directories):
            lost.append("maker note")
        self.notes += [f"{source.name}: the {part} cannot be copied, and is left out." for part in lost]
        if gdal.is_cloud_optimised(source.directories):
            self.notes.append(
                f"{source.name}: the output is no longer a cloud-optimised GeoTIFF. "
                "gdal_translate -of COG makes it one again."
            )
        if self._converted and gdal.is_raster(self._first) and source.shown[0].samples.measured:
            self.calibration_groups = [0] * len(self._frames)  # Overviews have none of their own.

    def _check_conversion(self, source: Reader) -> None:
        dtype = self._frames[0].dtype.name
        if source.convention == "OME":
            ome.check_types(source.name, self._frames)
        if source.convention == "ImageJ" and dtype not in descriptions.IMAGEJ_TYPES:
            allowed = ", ".join(descriptions.IMAGEJ_TYPES)
            raise FileError(
                f"{source.name} is an ImageJ file, which cannot store {dtype}. Pass one of {allowed} to --dtype."
            )
        for page in source.shown:
            if page.samples.colour_space in ("CIELAB", "YCbCr", "non-RGB") and page.frame.dtype != dtype:
                raise FileError(
                    f"{source.name} holds {page.samples.colour_space} samples, whose type cannot be changed. "
                    "Leave out --dtype."
                )

    def _encode(self, frames: Iterator[np.ndarray], stream: BinaryIO) -> None:
        source = self._picture
        if not isinstance(source, Reader):
            start_file(stream, [self._first])
            self._finish(stream, self._write_new(frames, stream), big=False)
            return
        start_file(stream, (directory.fitting(_MAKER_NOTE_ROOM) for directory in source.directories))
        start, is_huge_imagej = stream.tell(), self._is_huge_imagej(source)
        if is_huge_imagej:  # Room for the copied tags, the new ones, and an entry for each strip.
            strips = math.prod(self._frames[0].shape[::2])
            stream.write(bytes(len(exif.serialise(self._first.fitting(_MAKER_NOTE_ROOM))) + 8192 + 8 * strips))
        if not any(page.samples.palette for page in source.shown):
            directories = self._write_like(source, frames, stream, keep_palettes=False)
        else:
            with look_ahead(frames, source.fits, Path(stream.name).parent) as (all_fit, frames):
                directories = self._write_like(source, frames, stream, keep_palettes=all_fit)
        if is_huge_imagej:
            stream.seek(start)
            DirectoryWriter(stream, self._first.order).write_file(directories[:1])
        else:
            self._finish(stream, directories, big=source.is_big)

    def _is_huge_imagej(self, source: Reader) -> bool:
        """ImageJ reads no BigTIFF. Past 4 GB it expects one directory, with all the planes after it."""
        return (
            source.convention == "ImageJ"
            and not source.is_big
            and all(Storage.like(page.directory) == Storage() for page in source.pages)
            and len({(frame.shape, frame.dtype) for frame in self._frames}) == 1
            and sum(math.prod(frame.shape) * frame.dtype.itemsize for frame in self._frames) >= _CLASSIC_BYTES
        )

    def _finish(self, stream: BinaryIO, directories: list[Directory], *, big: bool) -> None:
        size = stream.tell() + sum(_upper_size(directory) for directory in directories)
        DirectoryWriter(stream, self._first.order, big=big or size >= _CLASSIC_BYTES).write_file(directories)

    def _write_new(self, frames: Iterator[np.ndarray], stream: BinaryIO) -> list[Directory]:
        directories = list[Directory]()
        for pixels in frames:
            samples = Samples.of_frame(self._frames[len(directories)], cmyk=self._picture.colour_space == "CMYK")
            directories.append(self._first.without(()))
            Storage().write(stream, samples.store(pixels), samples, directories[-1], self._threads)
        descriptions.put_record(directories[0], self._made_by)
        if self._becomes_ome:
            xml = ome.describe(self._frames, self._picture.stacks, self._made_by)
            directories[0].put(tags.DESCRIPTION, ASCII, xml + b"\0")
        elif stack := self._picture.stack_shape:
            directories[0].put(tags.DESCRIPTION, ASCII, descriptions.shaped(stack + self._frames[0].shape))
        return directories

    def _write_like(
        self, source: Reader, frames: Iterator[np.ndarray], stream: BinaryIO, *, keep_palettes: bool
    ) -> list[Directory]:
        planned = iter(self._frames)
        written: dict[Directory, list[Directory]] = {}
        for page in source.pages:
            samples = page.samples if page.is_copied else self._samples(page, next(planned), keep_palettes)
            stored = source.stored(page) if page.is_copied else _stored(source, page, samples, next(frames))
            directory = self._copy_tags(source, page, samples)
            Storage.like(page.directory).write(stream, stored, samples, directory, self._threads)
            written.setdefault(page.directory, []).append(directory)
            del stored
        next(frames, None)  # Run the generator to its end, where it checks the number of frames.
        for old, (new, *_) in written.items():
            if SUB_IFDS in old.children:
                new.children[SUB_IFDS] = [copy for child in old.children[SUB_IFDS] for copy in written[child]]
        return [copy for old in source.directories for copy in written[old]]

    def _samples(self, page: Page, frame: Frame, keep_palette: bool) -> Samples:
        old = page.samples
        if old.palette:
            return old if keep_palette else Samples.of_frame(frame)
        if (frame.dtype, frame.white) == (page.frame.dtype, page.frame.white):
            return old
        photometric = tags.MIN_IS_BLACK if old.is_inverted or old.photometric == tags.PALETTE else old.photometric
        return replace(old, dtype=frame.dtype, bits=8 * frame.dtype.itemsize, photometric=photometric)

    def _copy_tags(self, source: Reader, page: Page, samples: Samples) -> Directory:
        changed = samples is not page.samples and not self._keeps_meaning(page)
        dropped = {*tags.STORAGE, *tags.UNMOVABLE, SUB_IFDS}
        if changed:
            dropped |= tags.VALUE_BOUND
        elif samples is not page.samples:
            dropped |= tags.VALUE_BOUND - {tags.GDAL_NODATA}  # The others are stored in the samples' type.
        if page.directory.integer(tags.PHOTOMETRIC, 0) == tags.YCBCR != samples.photometric:
            dropped |= tags.YCBCR_CODING
        elif samples.photometric != tags.YCBCR:
            dropped.add(tags.SUBSAMPLING)  # Aperio states it for RGB too.
        if page.plane:
            dropped |= {tags.DESCRIPTION, tags.IMAGEJ_LENGTHS, tags.IMAGEJ_METADATA}
        directory = page.directory.without(dropped).fitting(_MAKER_NOTE_ROOM)
        for place, tag in enumerate(directory.tags):
            if tag.code == tags.DESCRIPTION:
                directory.tags[place] = tag._replace(value=self._description(tag.value, source, page, samples))
        if page is source.pages[0]:
            descriptions.put_record(directory, self._made_by)
            if isinstance(items := source.imagej_items, dict):
                descriptions.update_imagej(directory, items, self._made_by, stale=changed and not page.samples.palette)
        if not page.is_copied:
            gdal.update(directory, page.frame.channels, self.rescalings.get(0, Rescaling()))
        return directory

    def _description(self, text: bytes, source: Reader, page: Page, samples: Samples) -> bytes:
        convention, changed = descriptions.convention_of(text), samples is not page.samples
        if convention == "OME":
            text = descriptions.ome_with_record(descriptions.ome_renamed(text, self._path.name), self._made_by)
            is_retyped = changed or source.frames != self._frames
            return ome.with_type(text, self._frames[0].dtype, source.side_pictures) if is_retyped else text
        if convention == "shaped":
            return descriptions.reshaped(text, gains_rgb=(page.samples.count, samples.count) == (1, 3))
        stale = convention == "ImageJ" and changed and not self._keeps_meaning(page)
        return descriptions.imagej_without_values(text) if stale else text

    def _keeps_meaning(self, page: Page) -> bool:
        """Whether a stored number means the same in the new type, so that calibrations and ranges still hold."""
        return self._keep_values and not page.samples.palette


def _stored(source: Reader, page: Page, samples: Samples, pixels: np.ndarray) -> np.ndarray:
    """The samples for `pixels`. A pixel that did not change gets exactly those that it had."""
    stored = samples.store(pixels)
    if samples is page.samples and not samples.is_reversible:
        original = source.stored(page)
        for band in bands_of(original):
            unchanged = np.atleast_3d(samples.present(original[band].copy()) == pixels[band]).all(axis=2)
            stored[band][unchanged] = original[band][unchanged]
    return stored


def _upper_size(directory: Directory) -> int:
    children = [child for group in directory.children.values() for child in group]
    return 64 + sum(32 + len(tag.value) for tag in directory.tags) + sum(map(_upper_size, children))
