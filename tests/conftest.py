import gc
from importlib.metadata import version

import numpy as np
import optuna
import pytest
from hypothesis import settings
from optuna.storages import JournalStorage
from optuna.storages.journal import JournalFileBackend

settings.register_profile("quick", max_examples=60, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")
optuna.logging.set_verbosity(optuna.logging.ERROR)


def pytest_configure(config):
    if version("lightgbm").startswith("4.6."):  # It gives this false warning for every array.
        message = "X does not have valid feature names, but (LGBM|Ranker)"
        config.addinivalue_line("filterwarnings", f"ignore:{message}")


def pytest_collection_finish():
    gc.freeze()  # Saves time: the garbage collector then skips all that has been imported.


@pytest.fixture(autouse=True)
def _seeded():
    """An estimator or a splitter without a seed draws from NumPy's global generator."""
    np.random.seed(0)  # noqa: NPY002


@pytest.fixture
def sqlite(tmp_path):
    """Opens the same SQLite file anew at each call, as another process would."""
    opened = []

    def open_storage():
        opened.append(optuna.storages.RDBStorage(f"sqlite:///{tmp_path / 'study.db'}"))
        return opened[-1]

    yield open_storage
    for storage in opened:
        storage.remove_session()
        storage.engine.dispose()


@pytest.fixture
def journal(tmp_path):
    """Opens the same journal file anew at each call."""
    return lambda: JournalStorage(JournalFileBackend(str(tmp_path / "journal.log")))
