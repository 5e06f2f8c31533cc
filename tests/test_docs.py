"""The manual: its examples run, and its reference describes the arguments that are ours."""

import importlib
import inspect
import re
from functools import partial
from pathlib import Path

import optuna
import pytest
from helpers import code_of
from matplotlib import pyplot

from asoc_plugins import ASOC, minimize
from asoc_plugins.optuna import ASOCSampler
from asoc_plugins.sklearn import ASOCSearchCV

ROOT = Path(__file__).parents[1]
PAGES = [
    page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))] if code_of(page)
]
PAGES.remove(ROOT / "docs" / "recipes" / "integrations.md")  # It has tests of its own.
SEEDED = {
    "asoc_plugins.ASOC": partial(ASOC, seed=0),
    "asoc_plugins.minimize": partial(minimize, seed=0),
    "asoc_plugins.optuna.ASOCSampler": partial(ASOCSampler, seed=0),
    "asoc_plugins.sklearn.ASOCSearchCV": partial(ASOCSearchCV, random_state=0, cv=2),
}


@pytest.fixture
def close_databases(monkeypatch):
    """Closes the SQLite connections that a page opens, since Python 3.13 warns of open ones."""
    opened, open_storage = [], optuna.storages.RDBStorage.__init__

    def open_and_list(self, *args, **kwargs):
        open_storage(self, *args, **kwargs)
        opened.append(self)

    monkeypatch.setattr(optuna.storages.RDBStorage, "__init__", open_and_list)
    yield
    for storage in opened:
        storage.remove_session()
        storage.engine.dispose()


@pytest.mark.usefixtures("close_databases")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_code_of_a_page_runs_without_a_warning(page, tmp_path, monkeypatch):
    """Each search gets a seed and two folds, and a `patience` if it has a time limit.

    Only the README, and a page with a `timeout`, start worker processes for their fits.
    """
    if "skrub" in code_of(page):
        pytest.importorskip("skrub")
    monkeypatch.chdir(tmp_path)
    for name, seeded in SEEDED.items():
        monkeypatch.setattr(name, seeded)
    if page.name != "README.md" and "timeout=" not in code_of(page):
        monkeypatch.setattr("joblib.parallel.DEFAULT_BACKEND", "sequential")
    exec(code_of(page).replace("max_time=", "patience=1, max_time="), {})
    pyplot.close("all")


def public_callables():
    for module in "", ".sklearn", ".optuna", ".nevergrad", ".plot":
        module = importlib.import_module(f"asoc_plugins{module}")
        for name in module.__all__:
            if inspect.isclass(found := getattr(module, name)) or inspect.isfunction(found):
                yield found
    for name in "ask", "tell", "tell_many", "report", "save", "load":
        yield getattr(ASOC, name)


@pytest.mark.parametrize("found", list(public_callables()), ids=lambda found: found.__qualname__)
def test_a_docstring_describes_each_argument_once(found):
    entries = re.findall(r"^(\w+(?:, \w+)*)(?: : .*)?$", inspect.getdoc(found), re.MULTILINE)
    described = ", ".join(entries).split(", ")
    names = [
        name for name in inspect.signature(found).parameters if name not in ("self", "_report")
    ]
    assert [name for name in names if described.count(name) != 1] == []
