"""Keep MLflow's autolog from taking a candidate for the result. This uses its private API."""

import sys
from contextlib import AbstractContextManager, nullcontext


def without_autolog() -> AbstractContextManager[None]:
    """The refit, which comes after this block, is then all that is logged."""
    autolog = sys.modules.get("mlflow.utils.autologging_utils")
    is_on = autolog and not autolog._AUTOLOGGING_GLOBALLY_DISABLED
    return autolog.disable_autologging() if autolog and is_on else nullcontext()
