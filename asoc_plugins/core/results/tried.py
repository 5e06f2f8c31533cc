"""The set of points that were tried, small and fast enough for millions."""

import numpy as np

from asoc_plugins.core.support import Keys, Mask

RECENT = 4096  # This many keys wait in a Python set before they join the sorted array.
RECENT_SHARE = 64  # Or one in this many, if that is more, so that merging costs the same per key.


class KeySet:
    """Keys in a sorted array, which takes a tenth of a set's memory, and the latest in a set."""

    def __init__(self) -> None:
        self._sorted: Keys = np.empty(0, dtype=np.uint64)
        self._recent: set[int] = set()

    def __len__(self) -> int:
        """An upper bound on the number of distinct keys."""
        return len(self._sorted) + len(self._recent)

    def add(self, keys: Keys) -> None:
        self._recent.update(keys.tolist())
        if len(self._recent) > max(RECENT, len(self._sorted) // RECENT_SHARE):
            recent = np.sort(np.fromiter(self._recent, np.uint64))
            self._recent.clear()
            recent = recent[~self.has(recent)]
            known = len(self._sorted)
            self._sorted.resize(known + len(recent), refcheck=False)  # The array has no views.
            self._sorted[known:] = recent
            self._sorted.sort(kind="stable")  # Merges the two runs in place.

    def has(self, keys: Keys) -> Mask:
        found = np.fromiter(map(self._recent.__contains__, keys.tolist()), bool, len(keys))
        if self._sorted.size:
            found |= self._sorted.take(self._sorted.searchsorted(keys), mode="clip") == keys
        return found


def repeats(keys: Keys) -> Mask:
    """Which keys equal an earlier one."""
    repeated = np.zeros(len(keys), dtype=bool)
    if len(set(keys.tolist())) < len(keys):
        repeated[:] = True
        repeated[np.unique(keys, return_index=True)[1]] = False
    return repeated


def paired(asked: Keys, told: Keys) -> Mask:
    """Which of `asked` have a partner in `told`, where equal keys pair off oldest first."""
    order, told = np.argsort(asked, kind="stable"), np.sort(told)
    keys = asked[order]
    place = np.arange(len(keys)) - keys.searchsorted(keys)
    has_partner = np.empty(len(keys), dtype=bool)
    has_partner[order] = place < told.searchsorted(keys, "right") - told.searchsorted(keys)
    return has_partner
