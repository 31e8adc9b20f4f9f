"""How each term is taken out: its step is replaced, or its constant is made to do nothing."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any
from unittest.mock import patch

import torch

from sagenn.estimators.hybrid import (
    cells,
    constants,
    forecast,
    inference,
    moves,
    regression,
    response,
    row_forecast,
    start,
)
from sagenn.estimators.hybrid.row_means import RowMeans
from sagenn.methods import problem

_ALWAYS = 1e12


def _step(owner: Any, name: str, instead: Any) -> Callable[[], Any]:
    return partial(patch.object, owner, name, instead)


def _constants(**values: Any) -> Callable[[], Any]:
    return partial(patch.multiple, constants, **values)


def _never_zero(prior: dict[float, float]) -> dict[float, float]:
    return {variance or 1e-12: chance for variance, chance in prior.items()}


def _zeroed(owner: Any, name: str) -> Callable[[], Any]:
    step = getattr(owner, name)
    return _step(owner, name, lambda *arguments: 0 * step(*arguments))


def _unweighted(*arguments: Any, raked: Any = problem.reweighted) -> Any:  # type: ignore[attr-defined]
    return replace(arguments[0], bias=raked(*arguments).bias)


def _unbiased(*arguments: Any, raked: Any = problem.reweighted) -> Any:  # type: ignore[attr-defined]
    return replace(raked(*arguments), bias=0.0)


def _whole_level(self: Any, source: Any, free: int, step: Any = start.Start.towards_refit) -> Any:
    theta = step(self, source, free)
    return source.theta + self.with_level(theta - source.theta, 0 * theta[0], 0 * theta[:, 0])


_OF_THE_TABLE = {
    "the start's move to the refit": _step(start.Start, "towards_refit", lambda self, *_: self.own),
    "shrinking the start's level": _step(start.Start, "towards_refit", _whole_level),
    "TRUSTED_GAIN and LEAST_GAIN": _constants(TRUSTED_GAIN=-_ALWAYS, LEAST_GAIN=-_ALWAYS),
    "IN_SAMPLE": _constants(IN_SAMPLE=1.0),
    "MISFIT": _constants(MISFIT={1e4: 1.0}),
    "slopes in proportion": _step(
        start, "slope_loadings", lambda source, own: source.loadings.expand(len(own), -1, -1)
    ),
    "places from the steepest point": _zeroed(cells, "steepest"),
    "each group's own slopes": _step(regression, "own_slopes", lambda *given: given[-1]),
    "moves inside groups": _zeroed(moves, "inside_groups"),
    "label shift": _zeroed(moves, "chance_of_label_shift"),
    "SHIFT": _step(moves, "believed", lambda move, *_: move),
    "the test of a move": _step(moves, "beyond_chance", lambda *_: True),
    "the step for covariates": _zeroed(forecast, "step_for_covariates"),
    "SKEW_REACH": _constants(SKEW_REACH=_ALWAYS),
    "the level for shares": _zeroed(forecast, "level_for_shares"),
    "the bend": _zeroed(forecast, "bend"),
    "BEND_REACH": _constants(BEND_REACH=_ALWAYS),
    "counts as powers": _step(forecast, "as_a_power", lambda line, second: (0, second)),
    "the source's luck": _zeroed(forecast, "luck_of_the_source"),
    "unreported inputs": _zeroed(response, "unreported_share"),
    "INPUTS_REACH": _constants(INPUTS_REACH=_ALWAYS),
    "counting a row once": _step(inference, "times_counted", lambda overlap: 1.0),
    "LEVEL": _constants(LEVEL={1e4: 1.0}),
    "GROUPS": _constants(GROUPS={1e-12: 1.0}, SLOPES_PER_GROUPS=_ALWAYS),
    "SLOPES": _constants(SLOPES={0: 1.0}),
    "SLOPES_PER_LEVEL": _constants(SLOPES_PER_LEVEL=_ALWAYS, LEVEL=_never_zero(constants.LEVEL)),
    "SLOPES_PER_GROUPS": _constants(
        SLOPES_PER_GROUPS=_ALWAYS, GROUPS=_never_zero(constants.GROUPS)
    ),
}
OF_ROWS = {
    "moving the rows to the table": _zeroed(RowMeans, "covariate_differences"),
    "SOURCE_ROWS": _constants(SOURCE_ROWS=1e-3),
    "FORECAST_ERROR": _constants(FORECAST_ERROR={1e6: 1.0}),
    "gaps put down to inputs": _step(
        row_forecast, "put_down_to_inputs", lambda _, gaps: (torch.zeros_like(gaps),) * 2
    ),
    "places from the rows": _step(
        row_forecast, "places_from_rows", lambda setting, *_: setting.moves.places
    ),
    "raking": _step(problem, "reweighted", _unweighted),
    "the rows' bias": _step(problem, "reweighted", _unbiased),
}
TERMS = _OF_THE_TABLE | OF_ROWS
