"""NumPy's .npy files, and the .npz files of NumPy and of SciPy's sparse arrays."""

import math
import zipfile
from typing import IO

import numpy as np

from ..cells import from_array, from_sparse
from ..grid import listed
from ..limits import check_bytes, check_cells, check_sparse
from ..options import Found, Note, Options
from ..source import Stream

NPY = b"\x93NUMPY"


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[np.generic]]:
    try:
        old = np.lib.format.read_magic(file) == (1, 0)
        read_header = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        shape, _, dtype = read_header(file)
    except Exception as error:  # a damaged header fails in Python's tokenizer too
        raise ValueError(f"it is a damaged npy file ({error})") from None
    check_cells(math.prod(shape))
    check_bytes(math.prod(shape) * dtype.itemsize)
    file.seek(0)
    return shape, dtype


def read_npy(stream: Stream, options: Options, note: Note) -> Found:
    shape, dtype = _header(stream)
    if dtype.kind not in "biuf":
        raise ValueError(f"it holds {dtype} values, and a table needs real numbers")
    if len(shape) < 2 or math.prod(shape[:-2]) != 1 or 0 in shape:
        raise ValueError(f"it holds an array of shape {shape}, and not one table")
    array = np.lib.format.read_array(stream, allow_pickle=False).reshape(shape[-2:])
    return Found(from_array(array, options, note, options.totals), "a NumPy array")


def _read_sparse(stream: Stream, archive: zipfile.ZipFile, options: Options) -> Found:
    from scipy.sparse import load_npz

    shapes = {name: _header(archive.open(name))[0] for name in archive.namelist()}
    shape = np.lib.format.read_array(archive.open("shape.npy"), allow_pickle=False)
    check_sparse(tuple(shape.ravel().tolist()), math.prod(shapes["data.npy"]))
    stream.seek(0)
    matrix = load_npz(stream)
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    return Found(from_sparse(matrix, options), "a SciPy sparse array")


def read_npz(stream: Stream, archive: zipfile.ZipFile, options: Options, note: Note) -> Found:
    names = [name.removesuffix(".npy") for name in archive.namelist()]
    try:
        if {"format", "shape", "data"} <= set(names):
            return _read_sparse(stream, archive, options)
        if len(names) > 1:
            raise ValueError(f"it holds several arrays ({listed(names)}); save the table alone")
        return read_npy(archive.open(archive.namelist()[0]), options, note)
    except (ValueError, MemoryError):
        raise
    except Exception as error:  # from zlib, zipfile or SciPy
        raise ValueError(f"it is a damaged npz file ({error})") from None
