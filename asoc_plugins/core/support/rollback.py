"""Undo an update that an exception, such as Ctrl-C, has cut short."""

from collections.abc import Iterable


class Snapshot:
    """The attributes of some objects. It is shallow, so updates must assign, and not mutate."""

    def __init__(self, objects: Iterable[object]) -> None:
        self._saved = [(each, vars(each).copy()) for each in objects]

    def restore(self) -> None:
        for each, attributes in self._saved:
            each.__dict__ = attributes
