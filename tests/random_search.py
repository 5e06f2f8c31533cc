"""`RandomizedSearchCV` as the reference for a search's results."""

from inspect import signature

import numpy as np
from sklearn.model_selection import RandomizedSearchCV


def random_search_like(search):
    """An unfitted `RandomizedSearchCV` with a fitted search's arguments and its candidates."""
    names = signature(RandomizedSearchCV).parameters
    arguments = {k: v for k, v in search.get_params(deep=False).items() if k in names}
    arguments["scoring"] = None if search.scoring == "auto" else search.scoring
    arguments["n_jobs"] = None  # Workers change none of its results, and are slow to start.
    grids = [{k: [v] for k, v in each.items()} for each in search.cv_results_["params"]]
    # It draws from lists without replacement, and so takes each of the dicts once.
    return RandomizedSearchCV(**arguments | {"param_distributions": grids, "n_iter": len(grids)})


def as_text(candidate):
    return repr(sorted(candidate.items()))


def assert_same_table(ours, theirs):
    """Two `cv_results_` are the same, apart from the times, the errors and the rows' order."""
    ours = {name: column for name, column in ours.items() if name != "error"}
    assert ours.keys() == theirs.keys()
    order = [list(map(as_text, theirs["params"])).index(as_text(each)) for each in ours["params"]]
    for name in ours.keys() - {"params"}:
        mine, other = ours[name], theirs[name][order]
        assert (type(mine), mine.dtype, mine.shape) == (type(other), other.dtype, other.shape)
        if name.startswith("param_"):
            assert repr(mine.tolist()) == repr(other.tolist())
        elif not name.endswith("_time"):
            np.testing.assert_allclose(mine, other, rtol=1e-9, atol=1e-12, err_msg=name)
