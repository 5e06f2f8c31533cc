"""The rule that ends a booster's fit. It is the same for every library."""

import math
import time
from typing import NamedTuple


class Stop(NamedTuple):
    """What may end a booster's fit before its last round."""

    validates: bool  # Whether it ends when its loss on the fold's test rows stops falling.
    seconds: float
    # The untuned model may take this long to reach the number of rounds that it was given.
    seconds_for_own_rounds: float = 0.0

    def after(self, seconds: float) -> "Stop":
        return Stop(self.validates, self.seconds - seconds, self.seconds_for_own_rounds - seconds)


def usual_patience(learning_rate: float) -> float:
    """Rounds to wait for a better loss. With a low rate, one round changes little."""
    return 10 + 2 / learning_rate


class Stopper:
    """Gets the validation losses after each round, and keeps the best round.

    The first loss decides, and the others break its ties. Any of them that improves keeps the fit
    going, since a count of errors can stay level for many rounds while the model still learns.
    """

    def __init__(self, patience: float, stop: Stop, own_rounds: int, *, is_redone: bool) -> None:
        """A fit that `is_redone` once it has been stopped must leave half of the time for that."""
        self._patience, self._stop, self._own_rounds = patience, stop, own_rounds
        self._began, self._is_redone = time.monotonic(), is_redone
        self.rounds = self.best_round = self._last_gain = 0
        self._best: list[float] = []
        self._lowest: list[float] = []
        self.is_late = False  # Whether the clock has ended the fit.

    def stops(self, *losses: float) -> bool:
        """Count a round, and say whether it is the last. With no losses, it counts as the best."""
        now = [math.inf if math.isnan(loss) else loss for loss in losses]
        self.rounds += 1
        if not self._best or now < self._best:
            self._best, self.best_round = now, self.rounds
        lowest = list(map(min, now, self._lowest or now))
        if not now or lowest != self._lowest:
            self._lowest, self._last_gain = lowest, self.rounds
        self.is_late = self.seconds_left() <= 0
        return self.is_late or self.patience_left() <= 0

    def patience_left(self) -> float:
        return self._last_gain + self._patience - self.rounds

    def seconds_left(self) -> float:
        seconds, spent = self._stop.seconds, time.monotonic() - self._began
        if self.rounds < self._own_rounds:
            seconds = max(seconds, self._stop.seconds_for_own_rounds)
        will_finish = (
            not self._stop.validates and spent * self._own_rounds <= seconds * self.rounds
        )
        return (seconds / 2 if self._is_redone and not will_finish else seconds) - spent
