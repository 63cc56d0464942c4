"""Formats that cannot be read, so that a refusal can name them."""

import re

_SAVE = "save the table as CSV"
_LOAD, _TEST = "load it with NetworkX's", ", and use ctables.graph_test"
JSON_LINES = "JSON Lines, which is not read; load it with pandas.read_json(lines=True), and save it as CSV"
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
    (rb"(?i)\s*<(!doctype html|html)", "a web page; download the raw file that it shows"),
    (rb"(?s)\s*<.*<(graphml|gexf)\b", f"a GraphML or GEXF network; {_LOAD} read_graphml or read_gexf{_TEST}"),
    (rb"\s*<\?xml", f"XML; {_SAVE}"),
    (rb"version https://git-lfs", "a Git LFS pointer; fetch the file that it stands for"),
    (rb"(?i)\s*([%*].*\n\s*)*\*vertices\s+\d", f"a Pajek network; {_LOAD} read_pajek{_TEST}"),
    (rb"(?i)\s*((#|creator|version).*\n\s*)*graph\s*\[", f"a GML network; {_LOAD} read_gml{_TEST}"),
    (
        rb"(?is)\s*dl[\s,]+(?=(n[rcm]?|format)\s*=|n[rcm]?\s+\d+\s+(n[rcm]|format|labels|data))"
        rb".*?\b(nm[\s=]+(?!1\b)\d|labels|absent|format[\s=]+(?!fullmatrix|fm)\w)",
        "a UCINET DL file with more than one plain matrix; export one from UCINET as CSV or xlsx",
    ),
    (rb"\[[^][\n]*\]\r?\n\[", JSON_LINES),
    (
        rb"(#.*\n|%.*\n)* *[\d.]+(\t\d+){2,4}\t[-A-Z]\d*\t\d+\t *[A-Za-z]",
        "Kraken's report of one sample; join the reports of several into a table, as kraken-biom does",
    ),
    (
        rb"(?is)(.*\n)?\s*origin\s+\d+\s+\d+\s*:|\s*<number of zones>.*<total od flow>",
        "not a table, but trips by origin (TNTP); write a line of origin, destination and count for each",
    ),
)


def refuse(start: bytes) -> None:
    """Raises if a file that starts so is of one of these formats."""
    for pattern, words in _KINDS:
        if re.match(pattern, start.removeprefix(b"\xef\xbb\xbf")):
            raise ValueError(f"it is {words}")


def refuse_groups(names: set[str]) -> None:
    """Likewise for an HDF5 file with these groups."""
    if {"obs", "var"} <= names:
        raise ValueError("it is AnnData (h5ad); load it with anndata.read_h5ad, and pass its .X in Python")
    if "barcodes" in names:
        raise ValueError("it is a 10x matrix in HDF5; read the matrix.mtx.gz that comes with it instead")
