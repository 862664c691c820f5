"""Files that are known but not read, each with its way out."""

import re

from trslds.errors import InputError

_BY_MNE = "open it with MNE (mne.io.read_raw) and pass the result to trslds.read"
_BY_NEO = "open it with Neo (neo.io.get_io) and pass a block or a segment to trslds.read"
_MARKS = {
    rb"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook; save it as plain .xlsx or as CSV",
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!|\x28\xb5\x2f\xfd": "a compressed archive; unpack it first",
    rb"PAR1\x15": "a Parquet file; load it with pandas and pass the data frame, or save it as CSV",
    rb"CDF[\x01\x02\x05]": "a netCDF 3 file; load it with xarray and pass the array, or save it as netCDF 4",
    rb"%PDF-|\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\x00|MM\x00\*": "a picture or a PDF, not a recording",
    rb"version https://git-lfs|/annex/objects/": "a Git LFS or git-annex pointer; fetch the file that it stands for",
    rb"(?i)\s*<(!doctype|html|\?xml)": "a web page or XML, as a failed download leaves; fetch the file again",
    rb"# Created by Octave": "in Octave's text format; save it with -v7",
    rb"(?s)(0 {7}|\xffBIOSEMI).{160}\d\d\D\d\d\D": f"an EDF or BDF recording; {_BY_MNE}, or export it as CSV",
    rb"Brain ?Vision Data Exchange": f"a BrainVision header; {_BY_MNE}",
    rb"\0\0\0\x64\0\0\0\x1f": f"a FIF recording; {_BY_MNE}",
    rb"ABF[ 2].\0|NEURAL(EV|CD|SG)|PLEX.\0|######## Neuralynx": f"an acquisition system's own file; {_BY_NEO}",
}
_SUFFIXES = {
    ".c3d": "a C3D file; export its markers as .trc or CSV",
    ".isxd": "in Inscopix's own format; export its traces or events as CSV",
    ".fdt": "the samples of an EEGLAB data set; give the .set file beside it",
}


def refuse_foreign(head: bytes, suffix: str) -> None:
    if what := next((what for mark, what in _MARKS.items() if re.match(mark, head)), _SUFFIXES.get(suffix)):
        raise InputError(f"is {what}", "file")
