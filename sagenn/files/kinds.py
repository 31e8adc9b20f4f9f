"""Telling a file's format from its contents, whatever its name."""

import re

from sagenn.files.load import zip_members

# Each kind is also how messages name it.
TEXT = "a text file"
XLSX, XLS = "an Excel workbook", "an Excel 97-2003 workbook"
WORD, PDF, RTF = "a Word document", "a PDF", "an RTF document"
PARQUET, FEATHER, RDS = "a Parquet file", "a Feather file", "an R data file"
STATA, SPSS = "a Stata data set", "an SPSS data set"
SPSS_PORTABLE = "an SPSS portable file"
SAS, SAS_TRANSPORT = "a SAS data set", "a SAS transport file"

_SIGNATURES = {
    rb"\s{0,8}%PDF-": PDF,
    rb"PAR1": PARQUET,
    rb"ARROW1|FEA1": FEATHER,
    rb"(RDX[23]\n)?X\n\x00|(RDA[23]\r?\n)?A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n": RDS,
    rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01": STATA,
    rb"\$FL[23]": SPSS,
    rb"\x00{12}\xc2\xea\x81\x60": SAS,
    rb".{0,600}SPSSPORT": SPSS_PORTABLE,
    rb"HEADER RECORD\*{7}LIB": SAS_TRANSPORT,
    rb"(\xef\xbb\xbf|\xff\xfe)?\s{0,8}\{\x00?\\\x00?r\x00?t\x00?f": RTF,
    # The rest are only named.
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\x00|MM\x00\*|RIFF.{4}WEBP": "an image, not a text file",
    rb"SQLite format 3": "an SQLite database",
    rb"\x89HDF": "an HDF5 file",
    rb"\x93NUMPY": "a NumPy array",
    rb"\x80[\x02-\x05]": "a Python pickle, which can run code when it is opened",
    rb"MATLAB \d": "a MATLAB file",
    rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|\x1f\x8b|.{257}ustar": "a compressed archive",
}
_ZIP_MEMBERS = {
    r"xl/workbook\.xml": XLSX,
    r"word/document\w*\.xml": WORD,
    "xl/workbook.bin": "a binary Excel workbook (xlsb)",
    "ppt/presentation.xml": "a PowerPoint presentation",
    "content.xml": "an OpenDocument file",
    "Index/Document.iwa": "an Apple Numbers or Pages file",
}
_COMPOUND_STREAMS = {
    "EncryptedPackage": "an encrypted Office file",
    "WordDocument": "a Word 97-2003 document",
    "Workbook": XLS,
    "Book": XLS,
}


def kind_of(data: bytes, name: str, limit: int) -> str:
    """What the file is. A zip archive is held to `limit` here."""
    if data.startswith(b"PK\x03\x04"):
        members = zip_members(data, name, limit)
        found = (
            k for part, k in _ZIP_MEMBERS.items() if any(re.fullmatch(part, m) for m in members)
        )
        return next(found, "a zip archive")
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        kinds = (k for stream, k in _COMPOUND_STREAMS.items() if stream.encode("utf-16-le") in data)
        return next(kinds, "an old or encrypted Office file")
    kinds = (kind for start, kind in _SIGNATURES.items() if re.match(start, data, re.DOTALL))
    return next(kinds, TEXT)
