"""Formats that cannot be read, so that a refusal can name them."""

import re

_SAVE = "save the table as CSV"
_KINDS = (
    (rb"\xd0\xcf\x11\xe0", "an old xls workbook, or one with a password; save it as xlsx or CSV"),
    (rb"BZh\d1AY&SY", "packed with bzip2; unpack it first"),
    (rb"\xfd7zXZ\x00", "packed with xz; unpack it first"),
    (rb"\x28\xb5\x2f\xfd", "packed with zstd; unpack it first"),
    (rb"(?s).{257}ustar[\x00 ]", "a tar archive; unpack it first"),
    (rb"RD[XA][23]\n|X\n\x00\x00\x00[\x02\x03]", f"a file of R objects; {_SAVE}, with write.csv"),
    (rb"PAR1\x15|ARROW1\x00", f"a Parquet or Arrow file; {_SAVE}"),
    (rb"MATLAB \d\.\d MAT-file", f"a MATLAB file; {_SAVE}"),
    (rb"\$FL[23]@|<stata_dta>", f"a file of SPSS or Stata; {_SAVE}"),
    (rb", , [^,\n]+ = .*\n\s*\n", "a table of three or more ways, as R prints it; print it with ftable"),
    (rb"%PDF-", f"a PDF document; {_SAVE}"),
    (rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype html|html)", "a web page; download the raw file that it shows"),
    (rb"(\xef\xbb\xbf)?\s*<\?xml", f"XML; {_SAVE}"),
    (rb"version https://git-lfs", "a Git LFS pointer; fetch the file that it stands for"),
    (
        rb"(?i)\s*(\*vertices\s+\d|(creator .*\s+)?graph\s*\[)",
        "a Pajek or GML network; save it as an edge list",
    ),
)


def refuse(start: bytes) -> None:
    """Raises if a file that starts so is of one of these formats."""
    for pattern, words in _KINDS:
        if re.match(pattern, start):
            raise ValueError(f"it is {words}")
