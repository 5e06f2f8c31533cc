"""LightGBM's models."""

from copy import deepcopy
from typing import Any

from asoc_plugins.core.space import Float
from asoc_plugins.sklearn.models.library import (
    ABSOLUTE,
    GAMMA,
    POISSON,
    AsIs,
    BoostingLibrary,
    Loss,
    Ranges,
    RoundsLeft,
    Settings,
    feature_share,
    fit_with_callback,
    leaf_penalty,
    leaf_size,
    leaves,
    log,
    rounds,
)
from asoc_plugins.sklearn.models.step_input import StepInput

FOREST = "rf", "random_forest"


def _space(own: Settings, data: StepInput) -> Ranges:
    modes = {str(own[name]).lower() for name in ("boosting", "data_sample_strategy")}
    is_forest, may_bag = not modes.isdisjoint(FOREST), "goss" not in modes
    adds_bagging = may_bag and data.finds_rounds and not own["bagging_freq"]
    has_bagging = adds_bagging or (may_bag and own["bagging_freq"])
    rate = log(0.02, 0.3) if data.finds_rounds else log(0.005, 0.5)

    def share(low: float) -> Any:
        """The forest needs a share below one."""
        return AsIs(Float(low, 0.95)) if is_forest else Float(low, 1)

    return {
        "n_estimators": rounds(data),
        "learning_rate": None if is_forest else rate,
        "num_leaves": leaves(data, own["max_depth"]),
        "min_child_samples": leaf_size(data, 2),
        "colsample_bytree": share(0.3) if is_forest else feature_share(data, 0.3),
        "subsample": share(0.5) if has_bagging else None,
        "subsample_freq": AsIs([1]) if adds_bagging else None,
        "extra_trees": [False, True] if data.finds_rounds else None,
        "reg_lambda": leaf_penalty(data),
    }


class LightGBM(BoostingLibrary):
    boosters = "LGBMClassifier", "LGBMRegressor", "LGBMRanker"
    spaces = dict.fromkeys(boosters, _space)
    # The classes always set one name of most groups, which overrides the names after it.
    synonyms = (
        "boosting boost boosting_type",
        "num_iterations n_iter nrounds max_iter num_tree num_round num_trees num_rounds "
        "num_iteration num_boost_round n_estimators",
        "learning_rate eta shrinkage_rate",
        "num_leaves max_leaf num_leaf max_leaves max_leaf_nodes",
        "min_data_in_leaf min_data min_samples_leaf min_child_samples min_data_per_leaf",
        "min_sum_hessian_in_leaf min_hessian min_sum_hessian min_child_weight "
        "min_sum_hessian_per_leaf",
        "min_gain_to_split min_split_gain",
        "feature_fraction sub_feature colsample_bytree",
        "feature_fraction_bynode colsample_bynode sub_feature_bynode",
        "bagging_fraction bagging sub_row subsample",
        "bagging_freq subsample_freq",
        "lambda_l1 reg_alpha l1_regularization",
        "lambda_l2 lambda reg_lambda l2_regularization",
        "max_bin max_bins",
    )
    takes_any_setting, has_shares = True, False
    rounds = "n_estimators"
    stopping = (
        "early_stopping_round",
        "early_stopping_rounds",
        "early_stopping",
        "n_iter_no_change",
    )
    barred_params = "eval_set", "eval_X", "init_model"
    starts = (
        {"min_child_samples": 5, "subsample": 0.8, "num_leaves": 8, "colsample_bytree": 0.5},
        {"min_child_samples": 5, "subsample": 0.8, "extra_trees": True, "colsample_bytree": 0.7},
    )

    def unlisted_defaults(self, model: Any) -> Settings:
        return {
            "extra_trees": False,
            "feature_fraction_bynode": 1.0,
            "max_bin": 255,
            "path_smooth": 0.0,
        }

    def loss(self, model: Any) -> Loss | None:
        own = model.get_params()
        names = "objective", "objective_type", "app", "application", "loss"
        return {
            **dict.fromkeys(["regression_l1", "l1", "mean_absolute_error", "mae"], ABSOLUTE),
            "quantile": ("d2_pinball_score", own.get("alpha", 0.9)),
            "poisson": POISSON,
            "gamma": GAMMA,
            "tweedie": ("d2_tweedie_score", own.get("tweedie_variance_power", 1.5)),
        }.get(str(next(filter(None, map(own.get, names)), "")).lower())

    def class_weight(self, model: Any, classes: list[Any]) -> Any:
        names = "is_unbalance", "unbalance", "unbalanced_sets"
        is_balanced = any(map(model.get_params().get, names)) and len(classes) == 2
        return "balanced" if is_balanced else super().class_weight(model, classes)

    def is_barred(self, name: str, value: Any) -> bool:
        return name.startswith("boost") and str(value).lower() in ("dart", *FOREST)

    def fit(self, model: Any, rounds_left: RoundsLeft, /, *rows: Any, **params: Any) -> Any:
        from lightgbm.callback import EarlyStopException

        # A round that finds no split adds no tree, and `cut` must count in trees.
        trees = model.trees_after_ = dict[int, int]()

        def after_round(state: Any) -> None:
            trees[state.iteration + 1] = state.model.current_iteration()
            if rounds_left(state.iteration + 1) <= 0:
                raise EarlyStopException(state.iteration, [])

        return fit_with_callback(model, after_round, *rows, **params)

    def cut(self, fitted: Any, rounds: int) -> Any:
        trees = getattr(fitted, "trees_after_", {}).get(rounds, rounds)
        fitted.booster_.best_iteration = max(trees, 1)
        return fitted

    def cut_copy(self, fitted: Any, rounds: int) -> Any:
        """The later trees are removed, since `deepcopy` would forget the `best_iteration`."""
        model = self.cut(deepcopy(fitted), rounds)
        model.booster_.model_from_string(model.booster_.model_to_string())
        return model


LIBRARY = LightGBM()
