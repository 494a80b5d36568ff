"""Formats that otvr knows and does not read, each with the way to get an array out of it."""

import re
from pathlib import Path
from typing import NamedTuple


class Foreign(NamedTuple):
    name: str
    signature: bytes | None
    suffixes: str
    """Parted by spaces. They identify a file that has no signature."""
    call: str = ""
    """The Python that reads it."""
    advice: str = ""
    """What else the user can do, as a sentence."""

    def refusal(self, path: Path) -> str:
        way = f"In Python, get the array with {self.call} and pass it to otvr.denoise."
        sentences = [f"{path} is {self.name}, which otvr does not read.", self.advice]
        return " ".join(filter(None, [*sentences, self.call and way]))


CAMERA_RAW = Foreign(
    "a camera raw file",
    rb"....ftypcrx |FUJIFILMCCD-RAW|IIR[OS]|MMOR|IIU\0|FOVb|\0MRM|II\x1a\0\0\0HEAPCCDR",
    ".cr2 .cr3 .crw .nef .arw .dng .raf .orf .rw2 .pef",
    "rawpy.imread(path).postprocess(output_bps=16)",
    "Develop it to a 16-bit TIFF first.",
)
_NIBABEL = "nibabel.load(path).get_fdata()"

# The first that fits is taken, so a format stands before the container that it uses.
_FOREIGN = (
    CAMERA_RAW,
    Foreign("a MATLAB 7.3 .mat file (HDF5)", rb"MATLAB 7\.3", "", "h5py.File(path)[name][...].T"),
    Foreign("a MATLAB .mat file", rb"MATLAB \d", ".mat", "scipy.io.loadmat(path)[name]"),
    Foreign("a MINC file", None, ".mnc", _NIBABEL),
    Foreign("a netCDF file", rb"CDF[\1\2\5]", ".nc", "xarray.open_dataset(path)[name].values"),
    Foreign("an HDF5 file", rb"\x89HDF", ".h5 .hdf5 .hdf .ims", "h5py.File(path)[name][...]"),
    Foreign("a Philips PAR/REC file", rb"# === DATA DESCRIPTION FILE", ".par", _NIBABEL),
    Foreign("an MRC file", rb".{208}MAP[ \0][\x44\x11\0]", ".mrc .mrcs", "mrcfile.read(path)"),
    Foreign("the data of a Philips PAR/REC or an MRC file", None, ".rec", _NIBABEL),
    Foreign("a Zeiss CZI file", rb"ZISRAWFILE", ".czi", "czifile.imread(path)"),
    Foreign("a Nikon ND2 file", rb"\xda\xce\xbe\x0a", ".nd2", "nd2.imread(path)"),
    Foreign("a Leica LIF file", rb"p\0\0\0....\*", ".lif", "liffile.imread(path)"),
    Foreign("an OpenEXR file", rb"v/1\x01", ".exr", "OpenEXR.File(path).channels()[name].pixels"),
    Foreign("an NRRD file", rb"NRRD0", ".nrrd", "nrrd.read(path)[0]"),
    Foreign("a JPEG XL file", rb"\xff\x0a|\0\0\0\x0cJXL ", ".jxl", "imagecodecs.imread(path)"),
    Foreign("a JPEG 2000 file", rb"\0\0\0\x0cjP  |\xffO\xffQ", ".jp2", "imagecodecs.imread(path)"),
    Foreign("an Analyze file", rb"(\\\x01\0\0|\0\0\x01\\).{344}", "", _NIBABEL),
    Foreign("a FreeSurfer MGH file", None, ".mgh .mgz", _NIBABEL),
    Foreign("an AFNI file", None, ".head .brik", _NIBABEL),
    Foreign("an ECAT file", rb"MATRIX7", "", _NIBABEL),
    Foreign("a file of fibre tracts", rb"TRACK\0|mrtrix tracks", ".trk .tck"),
    Foreign("voxels without their header", None, ".img", advice="Name the .hdr file beside it."),
    Foreign("a video", rb"....ftyp|RIFF....AVI |\x1aE\xdf\xa3", "", "imageio.v3.imread(path)"),
    Foreign("a PDF document", rb"%PDF-", "", advice="Export its image to PNG or TIFF first."),
    Foreign("a workbook", None, ".xlsx .xls .ods", advice="Save the sheet as CSV first."),
    Foreign(
        "an archive",
        rb"PK[\3\5]|BZh\d|\x1f\x9d|\xfd7zXZ|.{257}ustar",
        "",
        advice="Unpack it first.",
    ),
)


def identify(start: bytes, suffix: str) -> Foreign | None:
    """The format of a file with this start and this suffix, if it is one of these."""
    for format in _FOREIGN:
        signed = format.signature and re.match(format.signature, start, re.S)
        if signed or suffix in format.suffixes.split():
            return format
    return None
