"""The reason for a failure as short text, and when a search of only failures gives up."""

import re
import signal
from contextlib import suppress

from asoc_plugins.core.results import History

LONGEST = 300  # Characters in a reason.
# An objective returns NaN on purpose, so a run of NaNs never makes a search give up.
NO_LOSS = "The objective returned NaN."

# A search in which everything has failed gives up after `ENOUGH` evaluations, or after `SHARE`
# of its count if that is more and the reasons differ. After `SHARE` of its time, `FEWEST` are
# enough. Lower numbers would miss a small region that works.
ENOUGH, FEWEST, SHARE = 50, 10, 0.25


class WorkerDied(RuntimeError):
    """A worker has died. Its call `is_to_blame` if that had begun, unless SIGTERM was sent."""

    def __init__(self, exit_code: int, *, has_begun: bool) -> None:
        cause = f"exit code {exit_code}"
        with suppress(ValueError):
            cause = f"signal {signal.Signals(-exit_code).name}"
        when = "" if has_begun else " before it began the evaluation"
        super().__init__(f"The process ended with {cause}{when}.")
        self.is_to_blame = has_begun and exit_code != -signal.SIGTERM


def describe(error: BaseException) -> str:
    """The exception's class and message, on one line."""
    text = type(error).__name__
    with suppress(Exception):  # Its `__str__` may raise.
        text = f"{text}: {error}"
    return _shortened(text)


def describe_traceback(text: str) -> str:
    """What `describe` would give for the exception of this traceback."""
    return _shortened(re.split(r'\n  File ".*(?:\n    .*)*', text)[-1])


def _shortened(text: str) -> str:
    text = " ".join(text.split()).removesuffix(":")
    return text if len(text) <= LONGEST else f"{text[: LONGEST - 3]}..."


def is_hopeless(history: History, start: int, count: int | None, time_used: float) -> bool:
    """Whether nothing has succeeded, after enough failures since the position `start`.

    `time_used` is a share of the limit.
    """
    failures = len(history) - start
    if failures < (FEWEST if time_used >= SHARE else ENOUGH) or not has_only_errors(history):
        return False
    is_alike = len(set(history.errors.values())) == 1
    return is_alike or time_used >= SHARE or failures >= SHARE * (count or 0)


def has_only_errors(history: History) -> bool:
    """Whether every evaluation has failed, and none by returning NaN."""
    return len(history.errors) == len(history) and NO_LOSS not in history.errors.values()
