"""DICOM files to test with."""

import numpy as np
from pydicom import Dataset, FileMetaDataset
from pydicom.uid import CTImageStorage, ExplicitVRLittleEndian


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
