"""Saved state: the versioned record, its migrations, and the files that hold it."""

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
    unpack_text,
)
from asoc_plugins.core.saving.migrations.hashed_options import find_hashed
from asoc_plugins.core.saving.migrations.steps import upgrade_pickled_search
from asoc_plugins.core.saving.parameters import (
    check_savable,
    is_savable,
    pack_option,
    pack_others,
    pack_parameter,
    restore_others,
    unpack_option,
    unpack_parameter,
)
from asoc_plugins.core.saving.record import open_record, with_header
from asoc_plugins.core.saving.storage import (
    append_entry,
    beside,
    read_record,
    remove_drafts,
    write_record,
)

__all__ = [
    "Record",
    "append_entry",
    "beside",
    "check_savable",
    "find_hashed",
    "is_savable",
    "open_record",
    "pack",
    "pack_curve",
    "pack_option",
    "pack_others",
    "pack_parameter",
    "pack_results",
    "read_record",
    "remove_drafts",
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
    "unpack_text",
    "upgrade_pickled_search",
    "with_header",
    "write_record",
]
