"""Covariates that look like the time for which a row was followed.

That time ends at the event, so it depends on the outcome and must never predict it.
"""

import re

from sagenn.estimators.moments.third_pass import of_bias
from sagenn.fitting.passes import Fitted
from sagenn.text import listing

_FOLLOW_UP = re.compile(
    r"(?i)follow[- _.]?up|futime|^exposure$|person[- _.]?(year|time)|time[- _.]?(to|at)[- _.]"
    r"|surv\w*[- _.]?time|^[a-z]{0,3}time$"
)
_OF_TIME = re.compile(r"(?i)time|years?|months?|days?|duration")
# Rows with an event have less of it than the model expects: the correlation with the residuals,
# for a column of any name, and for one that is named like a time.
_ANY_NAME, _NAMED = -0.4, -0.1


def follow_up_among(names: list[str], fitted: Fitted) -> list[str]:
    """Those of `names` that do, for an outcome that is an event or none."""
    source = fitted.source if fitted.twin is None else fitted.twin.source
    groups, variables = source.groups, fitted.schema.variables
    is_event = len(source.theta) == 1 and (float(groups.low[0]), float(groups.high[0])) == (0, 1)
    if fitted.loss not in ("logistic", "poisson") or not is_event:
        return []
    spreads = (groups.covariance.diagonal() * source.gradients.variance[0, 0, 0]).sqrt()
    correlations = -of_bias(source.gradients.with_variables, source.theta)[:, 0] / spreads
    return [
        name
        for name, correlation, low, high in zip(
            variables, correlations.tolist(), groups.low.tolist(), groups.high.tolist(), strict=True
        )
        if name in names and name in fitted.schema.covariates and low >= 0 and high != 1
        if _FOLLOW_UP.search(name) or correlation < (_NAMED if _OF_TIME.search(name) else _ANY_NAME)
    ]


def follow_up_doubt(names: list[str]) -> str:
    """The warning."""
    return (
        f"{listing(names)} looks like the follow-up time, which depends on the outcome and so must "
        "not predict it. For times to an event use SurvivalAdapter, or dataset.time in the "
        "commands. For counts, give it as the exposure and not as a covariate."
    )
