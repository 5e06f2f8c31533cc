"""Saved state: the versioned record, its migrations, and the files that hold it."""

from asoc_plugins.core.saving.axes import check_axes_savable, pack_axis, unpack_axis
from asoc_plugins.core.saving.migration import without_results
from asoc_plugins.core.saving.record import (
    Record,
    check_savable,
    open_record,
    option_indices,
    pack,
    pack_curve,
    pack_parameter,
    pack_results,
    unpack,
    unpack_count,
    unpack_curve,
    unpack_parameter,
    unpack_positions,
    unpack_results,
    unpack_rows,
    with_header,
)
from asoc_plugins.core.saving.storage import (
    Ownership,
    append_to_journal,
    read_journal,
    read_record,
    remove_drafts,
    write_record,
)

__all__ = [
    "Ownership",
    "Record",
    "append_to_journal",
    "check_axes_savable",
    "check_savable",
    "open_record",
    "option_indices",
    "pack",
    "pack_axis",
    "pack_curve",
    "pack_parameter",
    "pack_results",
    "read_journal",
    "read_record",
    "remove_drafts",
    "unpack",
    "unpack_axis",
    "unpack_count",
    "unpack_curve",
    "unpack_parameter",
    "unpack_positions",
    "unpack_results",
    "unpack_rows",
    "with_header",
    "without_results",
    "write_record",
]
