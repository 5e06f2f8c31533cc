"""Saved state: the versioned record, its migrations, and the files that hold it."""

from asoc_plugins.core.saving.fields import (
    Record,
    check_savable,
    is_savable,
    pack,
    pack_curve,
    pack_option,
    pack_others,
    pack_parameter,
    pack_results,
    restore_others,
    unpack,
    unpack_between,
    unpack_count,
    unpack_curve,
    unpack_option,
    unpack_parameter,
    unpack_position,
    unpack_positions,
    unpack_results,
    unpack_rows,
    unpack_text,
)
from asoc_plugins.core.saving.migrations.hashed_options import find_hashed
from asoc_plugins.core.saving.migrations.steps import upgrade_pickled_search
from asoc_plugins.core.saving.record import (
    append_entry,
    beside,
    open_record,
    read_record,
    remove_drafts,
    with_header,
    write_record,
)
