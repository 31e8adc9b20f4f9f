"""Measure `SurvivalAdapter` on real and made-up cohorts, and logged outcomes on Medicare.

It needs the extra `dev`. docs/results.md gives the protocols.
"""

import argparse
import warnings

import pandas as pd

from cohorts import logged, real, simulated
from cohorts.tasks import TASKS

_PARTS = ["real", "simulated", "logged"]


def main(arguments: list[str] | None = None) -> None:
    """Print a table for each part."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=_PARTS, default=_PARTS)
    parser.add_argument("--seed", type=int, default=1000, help="that of the first draw")
    parser.add_argument("--draws", type=int, default=10, help="the simulation has 20 times as many")
    given = parser.parse_args(arguments)
    warnings.simplefilter("ignore")
    if "real" in given.only:
        found = {task.__name__: real.scores(task(), given.seed, given.draws) for task in TASKS}
        print(pd.concat(found).unstack(sort=False).round(1).to_string(na_rep=""), end="\n\n")
    if "simulated" in given.only:
        print(simulated.scores(given.seed, 20 * given.draws).round(1).to_string(), end="\n\n")
    if "logged" in given.only:
        print(logged.scores(given.seed, given.draws).round(1).to_string())


if __name__ == "__main__":
    main()
