"""BIOM tables of observations by samples: version 1 is JSON, and version 2 is HDF5."""

import json
import re
from typing import Any

import numpy as np

from ..._base.inputs import Array
from ..cells import from_array, from_sparse
from ..grid import listed
from ..limits import UNPACKED, check_bytes, check_sparse
from ..lines import decode
from ..options import Found, Note, Options
from ..source import BLOCK, Stream
from . import foreign

JSON = re.compile(rb'(\xef\xbb\xbf)?\s*(\{\s*("[^"\n]*"\s*:|\}\s*$)|\[\s*[\[{])')
HDF5 = b"\x89HDF\r\n\x1a\n"

_DATA = re.compile(rb'"data"\s*:\s*(?=\[\s*\[)')
_DATA_END = re.compile(rb"\]\s*\]")
_TAKEN = "\0data"


def _numbers(text: bytes, start: int, end: int) -> Array:
    """The list of lists of numbers in text[start:end], parsed a block at a time."""
    parts = []
    while (first := text.find(b"[", start + 1, end)) >= 0:
        start = text.find(b"]", min(first + BLOCK, text.rfind(b"]", first, end - 1)), end)
        parts.append(np.array(json.loads(b"[" + text[first : start + 1] + b"]")))
    return np.concatenate(parts)


def _document(text: bytes) -> Any:
    """Python's own lists would take ten times the memory of the data, so those are taken out first."""
    if (key := _DATA.search(text)) and (end := _DATA_END.search(text, key.end())):
        try:
            document = json.loads(decode(text[: key.end()] + json.dumps(_TAKEN).encode() + text[end.end() :]))
            if isinstance(document, dict) and document.get("data") == _TAKEN:
                return document | {"data": _numbers(text, key.end(), end.end())}
        except ValueError:
            pass  # the whole document gives the right message
    return json.loads(decode(text))


def _matrix(document: dict[str, Any], shape: tuple[int, int]) -> Any:
    from scipy.sparse import coo_array

    data = np.asarray(document["data"])
    if data.dtype.kind not in "biuf":
        raise ValueError("its data are not all numbers")
    if document["matrix_type"] == "dense":
        if data.shape != shape:
            raise ValueError(f"its data have the shape {data.shape}, and its labels {shape}")
        return coo_array(data)
    rows, cols, counts = (data if data.size else np.zeros((0, 3), np.int64)).T
    if (rows % 1).any() or (cols % 1).any():
        raise ValueError("an entry's row or column is not whole")
    return coo_array((counts.copy(), (rows.astype(np.int64), cols.astype(np.int64))), shape=shape)


def _drawn(document: dict[str, Any], options: Options, note: Note) -> Found:
    """What `ctables sample` writes."""
    if (tables := np.array(document["tables"])).ndim != 3 or len(tables) != 1:
        raise ValueError(f"it holds an array of shape {tables.shape}, and not one table")
    rows, cols = (tuple(document.get(side) or ()) or None for side in ("row_labels", "col_labels"))
    return Found(from_array(tables[0], options, note, options.totals or "none", (rows, cols)), "JSON")


def read_json(stream: Stream, options: Options, note: Note) -> Found:
    try:
        document = _document(stream.read().removeprefix(b"\xef\xbb\xbf"))
    except (ValueError, RecursionError) as error:
        if getattr(error, "msg", "") == "Extra data":
            raise ValueError(f"it is {foreign.JSON_LINES}") from None
        raise ValueError(f"it is damaged or incomplete JSON ({error})") from None
    if isinstance(document, dict) and {"tables", "law", "row_labels"} <= document.keys():
        return _drawn(document, options, note)
    if not isinstance(document, dict) or not {"rows", "columns", "data", "matrix_type"} <= document.keys():
        raise ValueError("it is JSON, but not a BIOM table; save the table as CSV")
    try:
        rows, cols = (tuple(str(line["id"]) for line in document[side]) for side in ("rows", "columns"))
        shape = len(rows), len(cols)
        if tuple(document.get("shape", shape)) != shape:
            raise ValueError(f"it states the shape {document['shape']}, but has labels for {shape}")
        matrix = _matrix(document, shape)
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(f"it is a damaged BIOM file ({error})") from None
    check_sparse(shape, matrix.nnz)
    return Found(from_sparse(matrix, options, (rows, cols)), "BIOM, in JSON")


def _read_groups(file: Any, options: Options) -> Found:
    from scipy.sparse import csr_array

    if "observation/matrix" not in file or "sample/ids" not in file:
        foreign.refuse_groups(set(file) | {key for x in file.values() if hasattr(x, "keys") for key in x})
        raise ValueError(f"it is HDF5, but not a BIOM table; it holds {listed(list(file)) or 'nothing'}")
    ids = file["observation/ids"], file["sample/ids"]
    parts = [file[f"observation/matrix/{name}"] for name in ("data", "indices", "indptr")]
    shape = len(ids[0]), len(ids[1])
    check_sparse(shape, parts[0].size)
    check_bytes(sum(part.nbytes for part in (*ids, *parts)), UNPACKED)
    rows, cols = (tuple(decode(x) if isinstance(x, bytes) else str(x) for x in side[:]) for side in ids)
    matrix = csr_array(tuple(part[:] for part in parts), shape=shape)
    matrix.check_format(full_check=True)
    return Found(from_sparse(matrix, options, (rows, cols)), "BIOM, in HDF5")


def read_hdf5(stream: Stream, options: Options) -> Found:
    try:
        import h5py
    except ImportError:
        raise ImportError("reading BIOM in HDF5 needs the 'hdf5' extra: pip install h5py") from None
    try:
        with h5py.File(stream, "r") as file:
            return _read_groups(file, options)
    except (OSError, KeyError, TypeError, RuntimeError) as error:
        raise ValueError(f"it is a damaged HDF5 file ({error})") from None
