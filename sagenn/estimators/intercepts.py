"""Groups as indices: what each adds to a head's outputs, with no feature of its own."""

from dataclasses import dataclass

from torch import Tensor

from sagenn.estimators.source import outputs_of


@dataclass(frozen=True)
class Intercepts:
    """A row gets those of its groups, less their mean over the target.

    Attributes:
        by_group: (groups, outputs)
        shares: (groups,) the groups' shares of the target.
        typical: (outputs, 1 + p) a head that estimates it for a row whose group is not known.
    """

    by_group: Tensor
    shares: Tensor
    typical: Tensor

    @property
    def mean(self) -> Tensor:
        """(outputs,)"""
        return self.shares @ self.by_group

    def of(self, features: Tensor, members: Tensor, known: Tensor) -> Tensor:
        """(rows, outputs) for group numbers, or for columns of which some are `known`.

        The number -1 stands for a group that is not known.
        """
        if members.ndim == 2:
            return members.double().where(known, self.shares) @ self.by_group - self.mean
        found, unknown = self.by_group[members] - self.mean, members < 0
        found[unknown] = outputs_of(self.typical, features[unknown])
        return found


# A head's bias and weights, and its intercepts if it has any.
Linear = tuple[Tensor, Intercepts | None]
