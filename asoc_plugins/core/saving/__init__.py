"""Saved state: the versioned record, its migrations, and the files that hold it."""

from asoc_plugins.core.saving.migration import without_results
from asoc_plugins.core.saving.record import (
    Record,
    check_savable,
    pack,
    pack_parameter,
    pack_results,
    seal,
    unpack,
    unpack_count,
    unpack_parameter,
    unpack_positions,
    unpack_results,
    unpack_rows,
    unseal,
)
from asoc_plugins.core.saving.storage import (
    append_to_journal,
    read_journal,
    read_record,
    remove_drafts,
    write_record,
)

__all__ = [
    "Record",
    "append_to_journal",
    "check_savable",
    "pack",
    "pack_parameter",
    "pack_results",
    "read_journal",
    "read_record",
    "remove_drafts",
    "seal",
    "unpack",
    "unpack_count",
    "unpack_parameter",
    "unpack_positions",
    "unpack_results",
    "unpack_rows",
    "unseal",
    "without_results",
    "write_record",
]
