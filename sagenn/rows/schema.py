"""The names behind the source's moments."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Schema:
    """What a table can be matched against.

    Attributes:
        groups: The label of each group in the moments. Where disjoint groups leave some rows
            out, the moments have one more group, without a label, for those rows.
        empty_groups: Groups that were named but have no source rows.
        covering: Whether every source row is in some group.
        outcomes, covariates: The variables, in this order.
        variances: Whether the moments include the variables' squares.
    """

    groups: tuple[str, ...]
    empty_groups: tuple[str, ...]
    covering: bool
    outcomes: tuple[str, ...]
    covariates: tuple[str, ...]
    variances: bool

    @property
    def variables(self) -> tuple[str, ...]:
        """Outcomes, then covariates."""
        return self.outcomes + self.covariates
