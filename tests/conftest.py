import gc

import optuna
import pytest
from hypothesis import settings
from optuna.storages import JournalStorage
from optuna.storages.journal import JournalFileBackend

settings.register_profile("quick", max_examples=60, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")
optuna.logging.set_verbosity(optuna.logging.ERROR)


def pytest_collection_finish():
    gc.freeze()  # Saves time: the garbage collector then skips all that has been imported.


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
