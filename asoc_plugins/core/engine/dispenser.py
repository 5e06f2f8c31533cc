"""Single asks and tells at the cost of batches, for the strategies that work by generations."""

import numpy as np

from asoc_plugins.core.engine.search import Search
from asoc_plugins.core.region import Request
from asoc_plugins.core.support import Floats


class _Stock:
    """Rows that were drawn and checked at once, and what has happened to them since."""

    def __init__(self, search: Search) -> None:
        self.rows = search.upcoming()
        self.size, self.next_number = len(self.rows), search.next_number
        self.valid_for = search.batch_size()  # After this many results the model changes.
        self.places = {row.tobytes(): place for place, row in enumerate(self.rows)}
        self.asked = 0
        self.told: dict[int, tuple[float, int]] = {}  # By place: the loss, and the asks since.


class Dispenser:
    """Hands out `Search.upcoming` rows and buffers their losses, without calling the search.

    Reading the `search` property first flushes the buffer, so callers always see an up-to-date
    search. Each loss is buffered by one assignment, so Ctrl-C cannot leave it half recorded.
    """

    def __init__(self, search: Search) -> None:
        self._search = search
        self._stock: _Stock | None = None

    @property
    def search(self) -> Search:
        search, stock = self._search, self._stock
        # If `next_number` has changed, the buffer was already flushed, and Ctrl-C came before it
        # was cleared.
        if stock and stock.asked and search.next_number == stock.next_number:
            losses = {place: loss for place, (loss, _) in stock.told.items()}
            longest_wait = max((wait for _, wait in stock.told.values()), default=0)
            search.settle(stock.rows[: stock.asked], losses, longest_wait)
        self._stock = None
        return search

    def ask(self) -> Floats:
        """One row, which the caller must not change."""
        stock = self._current()
        if stock is None or stock.asked == stock.size or len(stock.told) >= stock.valid_for:
            search = self.search
            stock = _Stock(search) if search.options.strategy != "auto" else None
            if stock is None or not stock.size:
                return np.asarray(search.ask(1, Request())[0])
            self._stock = stock
        stock.asked += 1
        return np.asarray(stock.rows[stock.asked - 1])

    def takes(self, row: Floats, loss: float) -> bool:
        """Note the loss, if the row is one that is awaited. Otherwise `search` must be told."""
        stock = self._current()
        place = stock.places.get(row.tobytes(), stock.size) if stock else 0
        if stock is None or place >= stock.asked or place in stock.told:
            return False
        stock.told[place] = loss, stock.asked - 1 - place
        return True

    def _current(self) -> _Stock | None:
        stock = self._stock
        return stock if stock and stock.next_number == self._search.next_number else None
