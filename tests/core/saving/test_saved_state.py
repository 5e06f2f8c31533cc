"""`save`, `load` and pickle."""

import copy
import json
import math
import os
import pickle
import pickletools
import resource
import subprocess
import sys
from collections import OrderedDict
from http import HTTPStatus
from itertools import product

import numpy as np
import optuna
import pytest
from helpers import (
    FIXTURES,
    FORMATS,
    MIXED,
    STRATEGIES,
    bowl,
    count_distinct,
    float_bowl,
    mixed_loss,
    optimized,
    run,
)
from hypothesis import given, settings
from hypothesis import strategies as st

from asoc_plugins import ASOC, Choice, Float, Int
from asoc_plugins.optuna import ASOCSampler

CONTINUE = """
import pickle, sys
from asoc_plugins import ASOC
from helpers import mixed_loss, run
with open(sys.argv[1], "rb") as file:
    jobs = pickle.load(file)
for path, pickled, pending in jobs:
    for optimizer in ASOC.load(path), pickle.loads(pickled):
        optimizer.tell_many(pending, map(mixed_loss, pending))
        print(run(optimizer, mixed_loss, 12))
"""


def test_another_process_goes_on_exactly_as_the_original_does(tmp_path):
    jobs, expected = [], []
    for strategy, told in product(STRATEGIES, [0, 15, 1100]):
        optimizer = ASOC(MIXED, seed=0, strategy=strategy)
        if (strategy, told) == ("auto", 1100):  # Too slow one by one.
            points = ASOC(MIXED, seed=1, strategy="paper").ask(told - 15)
            optimizer.tell_many(points, map(mixed_loss, points))
        run(optimizer, mixed_loss, told - len(optimizer.history))
        pending = optimizer.ask(2)
        optimizer.save(path := tmp_path / f"{strategy}-{told}.json")
        jobs.append((path, pickle.dumps(optimizer), pending))
        optimizer.tell_many(pending, map(mixed_loss, pending))
        expected += [repr(run(optimizer, mixed_loss, 12))] * 2
    (tmp_path / "jobs").write_bytes(pickle.dumps(jobs))
    command = [sys.executable, "-c", CONTINUE, tmp_path / "jobs"]
    output = subprocess.check_output(command, cwd=FIXTURES.parent, text=True)
    assert output.splitlines() == expected


steps = st.lists(st.none() | st.tuples(st.floats(), st.sets(st.sampled_from(list(MIXED)[1:]))))


@settings(max_examples=15)
@given(steps, st.sampled_from(STRATEGIES))
def test_any_sequence_of_calls_survives_a_round_trip(tmp_path_factory, steps, strategy):
    """A step is an ask, or a tell of the oldest running point less some parameters."""
    path = tmp_path_factory.getbasetemp() / "round-trip.json"
    optimizer = ASOC(MIXED, seed=0, strategy=strategy, pool_size=3)
    run(optimizer, mixed_loss, 6)
    running = []
    for step in steps:
        running.append(optimizer.ask())
        if step is not None:
            loss, inactive = step
            optimizer.tell({k: v for k, v in running.pop(0).items() if k not in inactive}, loss)
    optimizer.save(path)
    json.loads(path.read_text(), parse_constant=pytest.fail)
    twins = [ASOC.load(path), copy.deepcopy(optimizer)]
    assert [(twin.best, twin.pool) for twin in twins] == [(optimizer.best, optimizer.pool)] * 2
    assert [run(twin, mixed_loss, 3) for twin in twins] == [run(optimizer, mixed_loss, 3)] * 2


def test_an_unseeded_array_optimizer_goes_on_exactly_too():
    optimizer = ASOC([(0, 1), (None, None)])
    run(optimizer, bowl, 12)
    assert np.array_equal(copy.deepcopy(optimizer).ask(5), optimizer.ask(5))


def test_plain_options_keep_their_types_in_a_file(tmp_path):
    options = [None, True, 1, 1.0, "1", math.inf, math.nan, (1, (2,)), [1], {1: "a", "list": []}]
    ASOC({"c": Choice([*options, np.int64(7)])}).save(tmp_path / "state.json")
    asked = ASOC.load(tmp_path / "state.json").ask(len(options) + 1)
    assert sorted(repr(point["c"]) for point in asked) == sorted(map(repr, [*options, 7]))


@pytest.mark.parametrize(
    "option", [len, {1}, (1, range(2)), b"raw", np.longdouble(2), HTTPStatus.OK, OrderedDict(a=1)]
)
def test_other_options_survive_pickling_and_save_says_so(tmp_path, option):
    optimizer = ASOC({"odd": Choice([None, option], start=option)})
    with pytest.raises(TypeError, match=r"'odd' has an option that JSON cannot hold.*pickle"):
        optimizer.save(tmp_path / "state.json")
    assert not list(tmp_path.iterdir())
    assert pickle.loads(pickle.dumps(optimizer)).ask() == {"odd": option}


def test_pickles_name_only_public_classes():
    optimizer = ASOC(MIXED, seed=0)
    run(optimizer, mixed_loss, 30)
    stored = [optimizer, optimized(float_bowl, 15).sampler, MIXED, optimizer.best]
    opcodes = pickletools.genops(pickle.dumps(stored, protocol=2))
    assert {argument for opcode, argument, _ in opcodes if opcode.name == "GLOBAL"} == {
        "asoc_plugins.optuna ASOCSampler",
        *(f"asoc_plugins {name}" for name in ("ASOC", "Choice", "Float", "Int", "Observation")),
    }
    assert pickle.loads(pickle.dumps(MIXED)) == MIXED


@pytest.fixture(scope="module")
def searched():
    optimizer = ASOC(MIXED, seed=0)
    run(optimizer, mixed_loss, 25)
    return optimizer


@pytest.fixture
def saved(searched, tmp_path):
    searched.save(tmp_path / "state.json")
    return tmp_path / "state.json"


def test_a_save_that_is_cut_short_leaves_the_earlier_file_whole(saved):
    earlier, optimizer = saved.read_bytes(), ASOC.load(saved)
    run(optimizer, mixed_loss, 5)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(earlier) // 2, limits[1]))
    try:
        with pytest.raises(OSError, match="too large"):
            optimizer.save(saved)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert saved.read_bytes() == earlier
    assert os.listdir(saved.parent) == [saved.name]


def test_a_save_keeps_the_files_permissions_and_links(saved):
    link = saved.with_name("link.json")
    link.symlink_to(saved)
    saved.chmod(0o640)
    ASOC([(0, 1)]).save(str(link))
    assert (link.is_symlink(), saved.stat().st_mode & 0o777) == (True, 0o640)
    assert ASOC.load(saved).best is None


def edited(*keys, to):
    def edit(content):
        record = inner = json.loads(content)
        for key in keys[:-1]:
            inner = inner[key]
        inner[keys[-1]] = to
        return json.dumps(record).encode()

    return edit


@pytest.mark.parametrize(
    ("damage", "reason"),
    [
        (lambda content: content[:-20], "is truncated"),
        (lambda content: b"\xef\xbb\xbf" + content[:-20], "is truncated"),
        (lambda content: content[:-20].decode().encode("utf-16"), "is truncated"),
        (lambda content: b"{\r\n  " + content[1:-20], "is truncated"),
        (lambda content: b"", "is truncated"),
        (lambda content: b'{"best": 1}', "is not a saved ASOC optimizer"),
        (lambda content: b"[1, 2]", "is not a saved ASOC optimizer"),
        (lambda content: pickle.dumps(ASOC([(0, 1)])), "is not a saved .* not JSON"),
        (edited("version", to=99), "has format version 99, newer .* upgrade"),
        (edited("version", to="1"), "is damaged"),
        (edited("search", to={}), "is damaged: it lacks 'space'"),
        (edited("search", "losses", to=[1]), "is damaged: an array has shape"),
        (edited("search", "rows", 0, 4, to=9), "is damaged: a point holds a value"),
        (edited("search", "model", "seen", to=999), "is damaged: expected .*, got 999"),
        (edited("search", "model", "kernels", 1, "size", to="nan"), "is damaged: .* not finite"),
    ],
)
def test_a_bad_file_is_refused_with_the_reason(saved, damage, reason):
    saved.write_bytes(damage(saved.read_bytes()))
    with pytest.raises(ValueError, match=f"state.json {reason}"):
        ASOC.load(saved)


@pytest.mark.parametrize(
    ("version", "strategy"), [("v1", "auto"), ("v1", "paper"), *product(FORMATS[1:], STRATEGIES)]
)
@pytest.mark.parametrize("suffix", ["json", "pickle"])
def test_optimizers_of_each_format_open_whole(version, strategy, suffix):
    path = FIXTURES / version / f"{strategy}.{suffix}"
    optimizer = ASOC.load(path) if suffix == "json" else pickle.loads(path.read_bytes())
    written = json.loads(path.with_suffix(".json").read_text())["search"]
    kept = optimizer.__getstate__()["search"]
    assert all(kept[field] == written[field] for field in ("rows", "losses", "running"))
    assert optimizer.best.loss == mixed_loss(optimizer.best.point)
    assert optimizer.best.loss == np.nanmin(np.array(written["losses"], dtype=float))
    assert count_distinct(run(optimizer, mixed_loss, 10)) == 10


@pytest.mark.parametrize("name", ["auto-front", "auto-moving", "fast-front", "fast-moving"])
@pytest.mark.parametrize("version", FORMATS[1:])
def test_each_kind_of_search_opens_whole(version, name):
    path = FIXTURES / version / f"{name}.json"
    optimizer, written = ASOC.load(path), json.loads(path.read_text())["search"]
    kept = optimizer.__getstate__()["search"]
    assert all(kept[f] == written[f] for f in ("rows", "losses", "constraints"))
    assert kept["options"].items() >= written["options"].items()
    assert optimizer.pareto_front
    assert optimizer.ask().keys() == MIXED.keys()


@pytest.mark.parametrize("version", FORMATS[1:])
def test_a_checkpoint_opens_with_its_journal(version):
    path = FIXTURES / version / "checkpoint.json"
    in_file = json.loads(path.read_text().splitlines()[0])["search"]["rows"]
    assert len(ASOC.load(path).__getstate__()["search"]["rows"]) == len(in_file) + 1


@pytest.mark.parametrize("version", FORMATS)
def test_a_pickled_space_of_each_format_opens(version):
    space = pickle.loads((FIXTURES / version / "space.pickle").read_bytes())
    assert space == {"x": Float(0, step=2), "k": Int(1, 9, log=True), "c": Choice([1, 2], start=2)}


@pytest.mark.parametrize("version", FORMATS)
def test_a_study_and_a_sampler_of_each_format_go_on(version, journal, tmp_path):
    """Eight of the nine cells are taken, the last by a running trial's plan alone."""
    (tmp_path / "journal.log").write_bytes((FIXTURES / version / "study.journal").read_bytes())
    sampler = pickle.loads((FIXTURES / version / "sampler.pickle").read_bytes())
    assert isinstance(sampler, ASOCSampler)
    study = optuna.load_study(study_name=version, storage=journal(), sampler=sampler)
    study.optimize(lambda t: t.suggest_int("a", 0, 2) + t.suggest_int("b", 0, 2), n_trials=1)
    cells = [trial.system_attrs["asoc:plan"] | trial.params for trial in study.trials]
    assert len({(cell["a"], cell["b"]) for cell in cells}) == len(cells) == 9


def test_a_sampler_of_format_2_with_huge_integers_goes_on(journal, tmp_path):
    (tmp_path / "journal.log").write_bytes((FIXTURES / "v2" / "huge.journal").read_bytes())
    sampler = pickle.loads((FIXTURES / "v2" / "huge-sampler.pickle").read_bytes())
    study = optuna.load_study(study_name="huge", storage=journal(), sampler=sampler)
    study.optimize(lambda t: abs(t.suggest_int("n", 0, 2**63 - 1) / 2**63 - 0.3), n_trials=3)
    assert np.median([trial.value for trial in study.trials[-3:]]) < 0.05


def test_a_prior_costs_and_an_unlisted_number_of_format_4():
    optimizer = ASOC.load(FIXTURES / "v4" / "knowing.json")
    assert (optimizer.best.point, optimizer.best.cost) == ({"x": 7.0, "size": 128}, 2.5)
    assert (optimizer.ask()["x"], optimizer.ask()["size"]) == (0.25, 16)
    assert "max_cost=50" in repr(optimizer)


@pytest.mark.parametrize("version", FORMATS[2:])
def test_distributions_curves_and_a_feasible_test_of_each_format(version):
    optimizer = ASOC.load(
        FIXTURES / version / "reporting.json", feasible=lambda p: p["size"] == 32
    )
    assert [each.point["x"] for each in optimizer.history] == pytest.approx([3, 4])
    assert [each.stopped for each in optimizer.history] == [False, True]
    assert optimizer.report({"x": 5.0, "rate": 0.1, "size": 16}, 2, math.nan)
    assert optimizer.ask()["size"] == 32
