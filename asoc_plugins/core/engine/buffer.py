"""Make single asks and tells of "fast" and "paper" as cheap as batches, by buffering them."""

import numpy as np

from asoc_plugins.core.engine.search import Search
from asoc_plugins.core.region import Request
from asoc_plugins.core.support import Floats


class _Buffer:
    """Rows that were drawn and checked at once, and what has happened to them since."""

    def __init__(self, search: Search) -> None:
        self.rows = search.upcoming()
        self.size, self.next_number = len(self.rows), search.next_number
        self.valid_for = search.batch_size()  # After this many results the model changes.
        self.places = {row.tobytes(): place for place, row in enumerate(self.rows)}
        self.asked = 0
        self.told: dict[int, tuple[float, int]] = {}  # By place: the loss, and its wait in asks.


class BufferedSearch:
    """Hands out `Search.upcoming` rows and buffers their losses, without calling the search.

    Reading the `search` property first flushes the buffer, so callers always see an up-to-date
    search. Each loss is buffered by one assignment, so Ctrl-C cannot leave it half recorded.
    """

    def __init__(self, search: Search) -> None:
        self._search = search
        self._buffer: _Buffer | None = None

    @property
    def search(self) -> Search:
        search, buffer = self._search, self._buffer
        # If `next_number` has changed, the buffer was already flushed, and Ctrl-C came before it
        # was cleared.
        if buffer and buffer.asked and search.next_number == buffer.next_number:
            losses = {place: loss for place, (loss, _) in buffer.told.items()}
            longest_wait = max((wait for _, wait in buffer.told.values()), default=0)
            search.settle(buffer.rows[: buffer.asked], losses, longest_wait)
        self._buffer = None
        return search

    def ask(self) -> Floats:
        """One row, which the caller must not change."""
        buffer = self._current()
        if buffer is None or buffer.asked == buffer.size or len(buffer.told) >= buffer.valid_for:
            search = self.search
            buffer = _Buffer(search) if search.options.strategy != "auto" else None
            if buffer is None or not buffer.size:
                return np.asarray(search.ask(1, Request())[0])
            self._buffer = buffer
        buffer.asked += 1
        return np.asarray(buffer.rows[buffer.asked - 1])

    def takes(self, row: Floats, loss: float) -> bool:
        """Buffer the loss if the row is a buffered ask. On False, the caller tells `search`."""
        buffer = self._current()
        place = buffer.places.get(row.tobytes(), buffer.size) if buffer else 0
        if buffer is None or place >= buffer.asked or place in buffer.told:
            return False
        buffer.told[place] = loss, buffer.asked - 1 - place
        return True

    def _current(self) -> _Buffer | None:
        buffer = self._buffer
        return buffer if buffer and buffer.next_number == self._search.next_number else None
