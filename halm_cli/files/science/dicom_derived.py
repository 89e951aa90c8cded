"""The header of a DICOM picture that is derived from another."""

import hashlib
import uuid

from pydicom import DataElement, Dataset
from pydicom.uid import UID, EnhancedMRColorImageStorage, EnhancedMRImageStorage

from halm_cli.files.science.dicom_axes import numbers_in

_SERIES_OFFSET = 10_000  # Beyond the numbers that scanners give.
_STALE_WITH_NEW_PIXELS = (
    *(f"{end}{name}" for end in ("Smallest", "Largest") for name in ("ImagePixelValue", "PixelValueInSeries")),
    *("ExtendedOffsetTable", "ExtendedOffsetTableLengths", "EncapsulatedPixelDataValueTotalLength"),
    *("DigitalSignaturesSequence", "MACParametersSequence"),
)
# Enhanced MR states these on condition that it is ORIGINAL, and validators reject them otherwise.
_ONLY_IN_ORIGINAL_MR = (
    *("PulseSequenceName", "MRAcquisitionType", "EchoPulseSequence", "MultipleSpinEcho", "MultiPlanarExcitation"),
    *("PhaseContrast", "VelocityEncodingAcquisitionSequence", "TimeOfFlightContrast", "SteadyStatePulseSequence"),
    *("EchoPlanarPulseSequence", "SaturationRecovery", "SpectrallySelectedSuppression", "OversamplingPhase"),
    *("GeometryOfKSpaceTraversal", "RectilinearPhaseEncodeReordering", "SegmentedKSpaceTraversal"),
    *("CoverageOfKSpace", "NumberOfKSpaceTrajectories", "BulkMotionCompensationTechnique", "BulkMotionSignalSource"),
)


def drop_stale(dataset: Dataset) -> None:
    """Drop what describes the old pixels, and compressed icons, which an uncompressed file cannot hold."""

    def drop_compressed_icon(parent: Dataset, element: DataElement) -> None:
        items = element.value if element.VR == "SQ" else []
        if any("PixelData" in item and item["PixelData"].is_undefined_length for item in items):
            del parent[element.tag]

    for keyword in _STALE_WITH_NEW_PIXELS:
        dataset.pop(keyword, None)
    dataset.walk(drop_compressed_icon)
    dataset.preamble = bytes(128)  # A TIFF header there would point to the old places.


def mark_rgb(dataset: Dataset) -> None:
    if dataset.PhotometricInterpretation == "PALETTE COLOR":
        for element in [element for element in dataset if "PaletteColorLookupTable" in element.keyword]:
            del dataset[element.tag]
        dataset.SamplesPerPixel, dataset.PixelRepresentation = 3, 0
        dataset.BitsAllocated, dataset.BitsStored, dataset.HighBit = 8, 8, 7
    dataset.PhotometricInterpretation, dataset.PlanarConfiguration = "RGB", 0


def mark_derived(dataset: Dataset, pixels: bytes, made_by: str) -> None:
    """The new UIDs follow from the old ones and the command, so a series stays one, in any number of runs."""
    if "SOPInstanceUID" in dataset and "SOPClassUID" in dataset:
        origin = Dataset()
        origin.ReferencedSOPClassUID, origin.ReferencedSOPInstanceUID = dataset.SOPClassUID, dataset.SOPInstanceUID
        dataset.SourceImageSequence = [origin]
    instance = _uid(dataset.get("SOPInstanceUID"), made_by, hashlib.sha256(pixels).hexdigest())
    dataset.SOPInstanceUID = dataset.file_meta.MediaStorageSOPInstanceUID = instance
    _name_series(dataset, made_by)
    earlier = dataset.get("DerivationDescription")
    dataset.DerivationDescription = "; ".join(filter(None, (earlier, f"{made_by}, not for diagnosis")))[-1024:]
    dataset.ImageType = dataset.get("ImageType") or ["DERIVED", "SECONDARY"]
    for element in dataset.iterall():
        if element.keyword in ("ImageType", "FrameType") and element.VM:
            element.value = ["DERIVED", *(element.value[1:] if element.VM > 1 else ["SECONDARY"])]
    if dataset.get("SOPClassUID") in (EnhancedMRImageStorage, EnhancedMRColorImageStorage):
        for keyword in _ONLY_IN_ORIGINAL_MR:
            dataset.pop(keyword, None)


def _name_series(dataset: Dataset, made_by: str) -> None:
    """Give the series its own UID, number and description, so that a viewer's list tells it from the original."""
    (number,), mark = numbers_in(dataset, "SeriesNumber", 1) or (0,), f"({' '.join(made_by.split()[:2])})"
    dataset.SeriesInstanceUID = _uid(dataset.get("SeriesInstanceUID"), made_by)
    dataset.SeriesNumber = (int(number) + _SERIES_OFFSET) % 2**31
    dataset.SeriesDescription = f"{str(dataset.get('SeriesDescription') or '')[: 63 - len(mark)]} {mark}".strip()


def _uid(*parts: object) -> UID:
    """A UID that depends only on `parts`. It lies under 2.25, the root for UUIDs."""
    return UID(f"2.25.{uuid.uuid5(uuid.NAMESPACE_OID, repr([str(part) for part in parts])).int}")
