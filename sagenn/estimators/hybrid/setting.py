"""A table set against the source: the values that every step reads."""

from dataclasses import dataclass
from functools import partial

from torch import Tensor

from sagenn.estimators.hybrid.cells import SourceCells, TableCells, source_cells, table_cells
from sagenn.estimators.hybrid.moves import Moves, find_moves
from sagenn.estimators.hybrid.regression import Regression
from sagenn.estimators.hybrid.start import Start
from sagenn.estimators.refit.losses import Link, Loss
from sagenn.estimators.source import Source
from sagenn.estimators.target import Target


@dataclass(frozen=True)
class Setting:
    """`indexed` marks the groups that may get an intercept, if the head has groups as indices."""

    source: Source
    loss: Loss
    link: Link
    start: Start
    cells: SourceCells
    table: TableCells
    regression: Regression
    moves: Moves
    indexed: Tensor | None


def set_up(source: Source, target: Target, loss: Loss, indexed: Tensor | None = None) -> Setting:
    """What depends on the source alone is kept for the next table."""
    assert loss.link is not None
    recall, groups, known = source.memory.recall, source.groups, target.known.shares
    start = recall("start", None, partial(Start, source, loss))
    cells = recall("cells", None, partial(source_cells, source, loss.link))
    table = table_cells(groups, target, loss.link, len(source.theta))
    reported = table.given.any(0)
    key = (*known.tolist(), *reported.tolist())
    regression = recall("regression", key, partial(Regression, source, cells, known, reported))
    moves = find_moves(groups, target, cells, table, regression, loss.classifies)
    return Setting(source, loss, loss.link, start, cells, table, regression, moves, indexed)
