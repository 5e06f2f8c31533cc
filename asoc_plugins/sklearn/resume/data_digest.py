"""A hash of a data set that never copies it whole, and never makes a sparse one dense.

It is the same for a list, an array and a data frame that hold the same numbers or strings.
`joblib.hash` cannot serve: it tells those apart, and copies an array that is not contiguous.
"""

import hashlib
from collections.abc import Iterator
from contextlib import suppress
from numbers import Number
from typing import Any, cast

import numpy as np
from scipy import sparse

from asoc_plugins.core.space import LARGEST_INT
from asoc_plugins.sklearn.resume.digest import BLOCK, CURRENT, Rules, blocks, digest

_MIXERS = np.array([0xBF58476D1CE4E5B9, 0x94D049BB133111EB], dtype=np.uint64)  # SplitMix64's.


def digest_data(data: Any, rules: Rules = CURRENT) -> str:
    content = hashlib.sha256()
    for piece in _pieces(data, rules):
        content.update(piece)
    return content.hexdigest()


def _pieces(data: Any, rules: Rules) -> Iterator[bytes]:
    is_pandas = rules.splits_frames and type(data).__module__.partition(".")[0] == "pandas"
    if sparse.issparse(data):
        yield f"{cast(Any, data).shape} {_sum_of_entries(data)}".encode()
    elif is_pandas and data.ndim == 2 and not all(map(_is_numeric, data.dtypes)):
        for _, column in data.items():
            yield digest_data(column, rules).encode()
    elif is_pandas and data.ndim == 1 and not _is_numeric(data.dtype):
        # A MultiIndex has no array until it is flattened.
        flat = data.to_flat_index() if hasattr(type(data), "to_flat_index") else data
        yield from _column_pieces(getattr(flat, "array", flat), rules)
    elif isinstance(data, list | tuple) or (
        bool(getattr(data, "shape", None)) and hasattr(data, "__getitem__")
    ):
        yield str(len(data) if isinstance(data, list | tuple) else data.shape[0]).encode()
        for block in blocks(data):
            yield from _block_pieces(block, rules)
    else:
        yield digest(data, rules).encode()


def _is_numeric(dtype: Any) -> bool:
    return isinstance(dtype, np.dtype) and dtype.kind in "biuf"


def _column_pieces(values: Any, rules: Rules) -> Iterator[bytes]:
    """The bytes to hash for a pandas array that does not hold plain numbers."""
    import pandas as pd

    if isinstance(values.dtype, pd.SparseDtype):
        places = values.sp_index.to_int_index().indices
        yield digest(
            [len(values), values.fill_value, places, digest_data(values.sp_values, rules)], rules
        ).encode()
    elif pd.api.types.is_string_dtype(values.dtype) or pd.api.types.is_object_dtype(values.dtype):
        yield str(len(values)).encode()
        for block in blocks(values):
            yield from _block_pieces(np.asarray(block, dtype=object), rules)
    else:  # Dates, categories, and numbers that may be missing.
        for block in blocks(values):
            if rules.is_portable and hasattr(block, "as_unit"):
                with suppress(ValueError):  # Some dates are beyond the range of nanoseconds.
                    block = block.as_unit("ns")  # The default unit differs between pandas 2 and 3.
            try:
                yield pd.util.hash_array(block).tobytes()
            except (TypeError, ValueError, NotImplementedError):  # As for Arrow's lists.
                yield from _block_pieces(np.asarray(block, dtype=object), rules)


def _block_pieces(block: Any, rules: Rules) -> Iterator[bytes]:
    if not isinstance(block, list | tuple) or all(map(_is_numbers, block)):
        with suppress(TypeError, ValueError, RuntimeError):  # The data are ragged, or on a GPU.
            block = np.asanyarray(block)
    if isinstance(block, np.ndarray):
        if np.ma.isMA(block):
            yield np.ma.getmaskarray(block).tobytes()
            block = np.ma.filled(block, 0)
        if block.dtype.kind in "biufcmM":
            is_exact = block.dtype.kind in "bf" or (
                block.dtype.kind in "iu" and np.abs(block).max(initial=0) <= LARGEST_INT
            )
            yield (block.astype(float) if is_exact else block).tobytes()
            return
        block = np.asarray(block).flat
    for item in block:
        item = item.item() if isinstance(item, np.str_ | np.bytes_) else item
        is_text = isinstance(item, str | bytes) or type(item) in (int, float)
        yield (ascii(item) if is_text else digest(item, rules)).encode() + b","


def _is_numbers(item: Any) -> bool:
    """Whether NumPy would make numbers of it. It would pad texts to the longest of them."""
    if isinstance(item, list | tuple):
        return all(map(_is_numbers, item))
    return isinstance(item, Number | np.bool_) or _is_numeric(getattr(item, "dtype", None))


def _sum_of_entries(matrix: Any) -> int:
    """The sum of a hash of each entry that is not zero, which no order or format changes."""
    total = 0
    for places, values in _entries(matrix):
        hashes = (np.real(values) + np.pi * np.imag(values)).astype(float).view(np.uint64)
        for axis in [*places, np.zeros(1)]:
            for mixer in _MIXERS:
                hashes = (hashes ^ hashes >> np.uint64(31)) * mixer
            hashes += axis.astype(np.uint64)
        total += int(hashes[values != 0].sum())
    return total % 2**64


def _entries(matrix: Any) -> Iterator[tuple[list[Any], Any]]:
    """The indices along each axis, and the values, of a block of stored entries at a time."""
    if matrix.format not in ("csr", "csc", "coo"):  # No estimator takes these without converting.
        matrix = matrix.tocoo()
    for start in range(0, len(matrix.data), BLOCK):
        part = slice(start, start + BLOCK)
        values = matrix.data[part]
        if matrix.format == "coo":
            yield [axis[part] for axis in matrix.coords], values
        else:
            entries = np.arange(start, start + len(values), dtype=matrix.indptr.dtype)
            places = [matrix.indptr.searchsorted(entries, "right") - 1, matrix.indices[part]]
            yield places if matrix.format == "csr" else places[::-1], values
