"""Zip archives, opened within the size limit."""

import zipfile
from pathlib import Path

from trslds.errors import InputError
from trslds.readers.faults import quoted


def open_archive(path: Path) -> zipfile.ZipFile:
    try:
        archive = zipfile.ZipFile(path)
    except zipfile.BadZipFile as error:
        raise InputError("is a zip archive that is cut short or damaged: its index cannot be read", "file") from error
    for member in archive.infolist():
        # Python unpacks the other methods with no bound on what one read yields.
        if member.flag_bits & 1 or member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            archive.close()
            raise InputError(
                f"{quoted(member.filename)} is encrypted or packed by a rare method; zip it again with deflate", "file"
            )
    return archive
