"""The loop that runs `minimize` and `ASOCSearchCV`. It knows neither, and nothing here is public.

A front end gives `run` a `Schedule`, which says what to do next and takes the results, with the
`Limits` that end the search, the `Workers` that do the tasks, and perhaps a `Checkpoint`.
"""

from asoc_plugins.driver.checkpoint import Checkpoint, open_checkpoint
from asoc_plugins.driver.executor_workers import ExecutorWorkers
from asoc_plugins.driver.failures import (
    NO_LOSS,
    describe,
    describe_traceback,
    has_only_errors,
    is_hopeless,
)
from asoc_plugins.driver.limits import Clock, Limits, as_timeout
from asoc_plugins.driver.loop import run
from asoc_plugins.driver.recheck import StaleResults, StoredBest, rechecking, refusal
from asoc_plugins.driver.workers import ThisProcess, Workers, ending_on_ctrl_c
