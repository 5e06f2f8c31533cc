"""The plain, versioned record behind `save` and pickle.

docs/saved-state.md describes the format, and docs/development.md how to change it.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from asoc_plugins.core.saving.fields import Record
from asoc_plugins.core.saving.migrations.steps import upgrade

VERSION = 6


def with_header(kind: str, fields: Record) -> Record:
    return {"format": f"asoc-plugins/{kind}", "version": VERSION, **fields}


@contextmanager
def open_record(kind: str, record: Any, source: str) -> Iterator[Record]:
    """Check a record's header, and report any fault found while reading it as damage."""
    if not isinstance(record, dict) or record.get("format") != f"asoc-plugins/{kind}":
        raise ValueError(f"{source} is not a saved ASOC {kind}")
    version = record.get("version")
    if isinstance(version, int) and version > VERSION:
        raise ValueError(
            f"{source} has format version {version}, newer than this release reads ({VERSION}); "
            "upgrade asoc-plugins"
        )
    try:
        if type(version) is not int or version < 1:
            raise ValueError(f"there is no format version {version!r}")
        yield upgrade(kind, {"journal": []} | record)
    except KeyError as error:
        raise ValueError(f"{source} is damaged: it lacks {error}") from error
    except (AttributeError, IndexError, OverflowError, TypeError, ValueError) as error:
        raise ValueError(f"{source} is damaged: {error}") from error
