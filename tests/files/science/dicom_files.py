"""DICOM files to test with."""

import numpy as np
from pydicom import Dataset, FileMetaDataset
from pydicom.tag import Tag
from pydicom.uid import CTImageStorage, EnhancedMRImageStorage, ExplicitVRLittleEndian


def dataset_of(values, photometric="MONOCHROME2", bits=None, **fields):
    dataset = Dataset()
    dataset.file_meta = FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
    dataset.set_pixel_data(np.ascontiguousarray(values), photometric, bits or 8 * values.itemsize)
    usual = {
        "SOPClassUID": CTImageStorage,
        "SOPInstanceUID": "1.2.3.1",
        "SeriesInstanceUID": "1.2.3",
        "ImageType": ["ORIGINAL", "PRIMARY", "AXIAL"],
        "PatientName": "Phantom",
        "PixelSpacing": [0.5, 0.25],
        "SliceThickness": 2,
        "RescaleSlope": 2,
        "RescaleIntercept": -1024,
    }
    for keyword, value in (usual | fields).items():
        setattr(dataset, keyword, value)
    return dataset


def write_dicom(name, values, **fields):
    dataset_of(values, **fields).save_as(name, enforce_file_format=True)


def item(**fields):
    dataset = Dataset()
    for keyword, value in fields.items():
        setattr(dataset, keyword, value)
    return [dataset]


def write_enhanced(name, values, cells, indexed=True, **fields):
    """`cells` holds each frame's time, echo and slice. Slices lie 3 mm apart."""
    groups = [
        item(
            PlanePositionSequence=item(ImagePositionPatient=[1, 2, 3 * z]),
            FrameContentSequence=item(DimensionIndexValues=[t + 1, c + 1, z + 1]),
        )[0]
        for t, c, z in cells
    ]
    names = ("TemporalPositionIndex", "EffectiveEchoTime", "InStackPositionNumber") if indexed else ()
    write_dicom(
        name,
        values,
        SOPClassUID=EnhancedMRImageStorage,
        PerFrameFunctionalGroupsSequence=groups,
        SharedFunctionalGroupsSequence=item(PlaneOrientationSequence=item(ImageOrientationPatient=[1, 0, 0, 0, 1, 0])),
        DimensionIndexSequence=[item(DimensionIndexPointer=Tag(name))[0] for name in names],
        **fields,
    )
