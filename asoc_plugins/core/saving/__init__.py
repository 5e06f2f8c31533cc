"""Saved state: the versioned record, its migrations, and the files that hold it."""

from asoc_plugins.core.saving.checkpoint import Checkpoint
from asoc_plugins.core.saving.fields import (
    Record,
    pack,
    pack_curve,
    pack_results,
    unpack,
    unpack_between,
    unpack_count,
    unpack_curve,
    unpack_position,
    unpack_positions,
    unpack_results,
    unpack_rows,
)
from asoc_plugins.core.saving.migration import without_results
from asoc_plugins.core.saving.parameters import (
    check_savable,
    is_savable,
    option_indices,
    pack_option,
    pack_others,
    pack_parameter,
    restore_others,
    unpack_option,
    unpack_parameter,
)
from asoc_plugins.core.saving.record import open_record, with_header
from asoc_plugins.core.saving.storage import (
    read_journal,
    read_record,
    write_record,
)

__all__ = [
    "Checkpoint",
    "Record",
    "check_savable",
    "is_savable",
    "open_record",
    "option_indices",
    "pack",
    "pack_curve",
    "pack_option",
    "pack_others",
    "pack_parameter",
    "pack_results",
    "read_journal",
    "read_record",
    "restore_others",
    "unpack",
    "unpack_between",
    "unpack_count",
    "unpack_curve",
    "unpack_option",
    "unpack_parameter",
    "unpack_position",
    "unpack_positions",
    "unpack_results",
    "unpack_rows",
    "with_header",
    "without_results",
    "write_record",
]
