"""Ctrl-C at any line, and long sequences of calls, checked against a plain list."""

import copy
import itertools
import math
import tempfile
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from helpers import STRATEGIES, bowl, interrupt_at, run, told
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from asoc_plugins import ASOC, Choice, Float, minimize

# An interrupt on the last line of a `with` leaves its file to the garbage collector.
pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning")
SQUARE = [(0, 1)] * 2


@pytest.mark.parametrize(("strategy", "stride"), [("fast", 13), ("auto", 61)])
def test_a_checkpoint_survives_ctrl_c_at_lines_between_two_evaluations(tmp_path, strategy, stride):
    """The twelfth result ends a generation of "fast"."""
    first = minimize(bowl, SQUARE, 11, seed=0, strategy=strategy).optimizer
    path, options = tmp_path / "run.json", {"strategy": strategy}

    def objective(line, x):
        if x.tolist() == first.best.point.tolist():  # The stored best is checked.
            return bowl(x)
        seen.append((x.tolist(), bowl(x)))
        if len(seen) == 1:
            raised.append(stack.enter_context(interrupt_at(line)))
        else:
            stack.close()
        return seen[-1][1]

    for line in itertools.count(0, stride):
        first.save(path)
        seen, raised, result = [], [], None
        try:
            with ExitStack() as stack:
                minimize(partial(objective, line), SQUARE, 13, checkpoint=path, **options)
        except KeyboardInterrupt as interrupt:
            result = interrupt.asoc_result
        if not raised[0]:
            break
        kept = told(result.optimizer)
        assert told(ASOC.load(path)) == kept
        assert kept == told(first) + seen or raised[0][0] in ("as_outcome", "as_loss", "as_float")
        run(result.optimizer, bowl, 1)
    assert line > 200


@pytest.mark.parametrize("strategy", ["auto", "fast"])
def test_an_interrupted_ask_or_tell_happens_wholly_or_not_at_all(strategy):
    start = ASOC(SQUARE, seed=0, strategy=strategy, drifting=True)
    points = run(start, bowl, 23)
    updates = [
        lambda optimizer: optimizer.ask(2),
        lambda optimizer: optimizer.tell_many(points[-2:], [7, 8], constraints=[1, -1]),
    ]

    def future(optimizer):
        return optimizer.__getstate__(), optimizer.ask().tolist()

    for update in updates:
        updated = copy.deepcopy(start)
        update(updated)
        allowed = [future(copy.deepcopy(start)), future(updated)]
        for line in itertools.count(0, 83 if strategy == "auto" and update is updates[0] else 5):
            optimizer = copy.deepcopy(start)
            with suppress(KeyboardInterrupt), interrupt_at(line) as raised:
                update(optimizer)
            if not raised:
                break
            assert repr(future(optimizer)) in map(repr, allowed)
        assert line > 50


OPTIONS = [0.0, *np.linspace(0, 1, 3), 1, True, "1", None, math.nan, (1,), (1.0,), [1], {"a": 1}]
SPACE = {"c": Choice(OPTIONS), "x": Float(0, 1)}
DISTINCT = [option.item() if isinstance(option, np.generic) else option for option in OPTIONS[1:]]
losses = st.one_of(
    st.floats().map(lambda x: (x, x)),
    st.integers(-3, 3).map(lambda n: (np.array([n]), float(n))),
    st.sampled_from([(np.ma.masked, math.nan), (10**400, math.inf), (np.float32(0.5), 0.5)]),
)


def entry(point, loss):
    """What the saved record should hold for a result."""
    option = point["c"].item() if isinstance(point["c"], np.generic) else point["c"]
    index = list(map(repr, DISTINCT)).index(repr(option))
    return [index, point["x"]], loss if math.isfinite(loss) else str(loss)


class Calls(RuleBasedStateMachine):
    @initialize(strategy=st.sampled_from(STRATEGIES))
    def start(self, strategy):
        self.folder = tempfile.TemporaryDirectory()
        self.path, self.strategy = Path(self.folder.name) / "run.json", strategy
        self.optimizer = ASOC(SPACE, seed=0, strategy=strategy, pool_size=2)
        self.asked, self.expected = [], []

    def teardown(self):
        if hasattr(self, "folder"):
            self.folder.cleanup()

    @rule(count=st.integers(1, 4), line=st.none() | st.integers(0, 900))
    def ask(self, count, line):
        with suppress(KeyboardInterrupt), interrupt_at(line):
            self.asked += self.optimizer.ask(count)

    @precondition(lambda self: self.asked)
    @rule(place=st.integers(0, 9), loss=losses, line=st.none() | st.integers(0, 150))
    def tell(self, place, loss, line):
        point = self.asked.pop(place % len(self.asked))
        with suppress(KeyboardInterrupt), interrupt_at(line) as raised:
            self.optimizer.tell(point, loss[0])
        if not raised or len(told(self.optimizer)) > len(self.expected):
            self.expected.append(entry(point, loss[1]))

    @rule(option=st.sampled_from(OPTIONS), loss=losses)
    def tell_a_point_from_elsewhere(self, option, loss):
        point = {"c": copy.deepcopy(option), "x": 0.25}
        self.optimizer.tell(point, loss[0])
        self.expected.append(entry(point, loss[1]))

    @rule(line=st.integers(0, 600))
    def save_and_load(self, line):
        self.optimizer.save(self.path)
        with suppress(KeyboardInterrupt), interrupt_at(line):
            self.optimizer.save(self.path)
        self.optimizer = ASOC.load(self.path)

    @rule()
    def pickle(self):
        self.optimizer = copy.deepcopy(self.optimizer)

    @rule(count=st.integers(1, 5), loss=losses)
    def resume(self, count, loss):
        best = self.optimizer.best
        checks = [best.loss] if best else []

        def objective(point):
            if checks:
                return checks.pop()
            self.expected.append(entry(point, loss[1]))
            return loss[0]

        self.optimizer.save(self.path)
        budget = len(self.expected) + count
        minimize(objective, SPACE, budget, strategy=self.strategy, checkpoint=self.path)
        self.optimizer = ASOC.load(self.path)

    @invariant()
    def holds_exactly_what_was_told(self):
        assert told(self.optimizer) == self.expected
        least = min((float(loss) for _, loss in self.expected if loss != "nan"), default=None)
        assert (self.optimizer.best and self.optimizer.best.loss) == least


TestCalls = Calls.TestCase
TestCalls.settings = settings(max_examples=10, stateful_step_count=25)
