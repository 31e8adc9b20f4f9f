"""`SummaryAdapter`: fit once on the source, then adapt to any number of tables."""

from collections.abc import Iterable, Mapping
from os import PathLike
from typing import Any, Self

from torch import nn

from sagenn.adapters.adaptation import Adaptation
from sagenn.adapters.result import Account
from sagenn.fitting import storage
from sagenn.fitting.batches import Batch, read_batch, read_batches
from sagenn.fitting.cache import DEFAULT_BYTES
from sagenn.fitting.custom_loss import LossFunction
from sagenn.fitting.network import Network, NetworkFit
from sagenn.fitting.new_rows import NewRows, check_given
from sagenn.fitting.objective import Objective, read_objective
from sagenn.fitting.passes import Fitted
from sagenn.fitting.width import MaxFeatures
from sagenn.head.copies import unwrap
from sagenn.head.find import head_name
from sagenn.methods import Problem, check_method, solve
from sagenn.rows.arguments import other_indexes
from sagenn.summaries.logged import check_logged
from sagenn.summaries.public import Summaries, table_of


class SummaryAdapter:
    """Adapts a model's last `nn.Linear` to a target population from a table of summaries.

    Args:
        model: Any module whose output is affine in one `nn.Linear` or 1 x 1 convolution, its
            head. It is never changed.
        loss: "squared", "logistic", "poisson" or "softmax"; torch's own form of one, with any
            class weights; or `(outputs, y) -> loss per row`.
        head: The head's dotted name or module. By default a forward pass finds it.
        max_features: How many directions of the head's inputs the refit and the step may use.
            None is all, as in the paper. "auto" is all where the source's rows and memory support
            that, and otherwise the model's own outputs and the leading principal directions.
        min_active: Hidden units that are non-zero on a smaller share of the source rows are
            left out, since they make the step erratic. Zero keeps them, as the paper does.
        cache_bytes: Memory for the encoder's output between passes. The rest goes to disk.
        distributed: Under `torch.distributed`, whether each rank holds a shard of the source.
            If so, all ranks must call `fit` or `fit_batches` together.

    >>> import torch
    >>> x = torch.linspace(0, 1, 200)[:, None]
    >>> y, groups = (3 * x + torch.sin(40 * x))[:, 0], ["a", "b"] * 100
    >>> adapter = SummaryAdapter(nn.Linear(1, 1)).fit(x, y, groups)
    >>> result = adapter.adapt(Summaries.from_rows(y + 1, groups))
    >>> result.rank, bool(result.model(x).mean() > adapter.source_model(x).mean())
    (3, True)
    """

    def __init__(
        self,
        model: nn.Module,
        loss: str | LossFunction = "squared",
        head: str | nn.Module | None = None,
        *,
        max_features: MaxFeatures = "auto",
        min_active: float = 0.01,
        cache_bytes: int = DEFAULT_BYTES,
        distributed: bool = True,
    ) -> None:
        if not isinstance(model, nn.Module):
            raise ValueError(
                f"model must be a torch.nn.Module, not {type(model).__name__}. To adapt any other "
                "model, give its predictions to sagenn.PredictionAdapter."
            )
        self._model = unwrap(model)
        self._plan: NetworkFit | None = NetworkFit(
            read_objective(loss),
            head_name(model, head),
            max_features,
            min_active,
            cache_bytes,
            distributed,
        )
        self._cache_bytes = cache_bytes
        self._network: Network | None = None
        self._source_model: nn.Module | None = None

    def fit(
        self,
        inputs: Any,
        y: Any,
        groups: Any = None,
        covariates: Any = None,
        variances: bool = False,
        sample_weight: Any = None,
        *,
        batch_size: int | None = None,
    ) -> Self:
        """Refit the head on the source, and keep the sums that adapting needs.

        Args:
            inputs: What the model takes: a tensor, array or numeric DataFrame, or a tuple
                (positional arguments) or dict (keyword arguments) of them.
            y: The outcomes. Tables refer to them by their name, or as `y`.
            groups: One label per row, or a boolean DataFrame with a column per subgroup.
                Without them, a table's groups are pooled.
            covariates: The variables that tables report, by name and in the tables' units. A
                missing value is left out of its variable's means, as tables leave it out.
            variances: Also use the SDs of tables that report them.
            sample_weight: Survey weights. The step then uses the effective sample size.
            batch_size: Rows per forward pass. By default it follows the inputs' width.
        """
        if batch_size is not None and (not isinstance(batch_size, int) or batch_size < 1):
            raise ValueError(f"batch_size is {batch_size}; it must be a positive integer.")
        batch = {
            "inputs": inputs,
            "y": y,
            "groups": groups,
            "covariates": covariates,
            "sample_weight": sample_weight,
        }
        # Read lazily, so that one rank's bad input is raised where the others will hear of it.
        fitted = self._fit(map(read_batch, [batch], [False]), variances, batch_size, in_memory=True)
        fitted.remarks.doubts += other_indexes(batch)
        fitted.remarks.warn()
        return self

    def fit_batches(self, batches: Iterable[Mapping[str, Any]], variances: bool = False) -> Self:
        """`fit` from a `DataLoader` or other iterable, which is read once, in bounded memory.

        Each batch is a dict with the keys `inputs` and `y`, and optionally `groups`,
        `covariates` (a dict of columns) and `sample_weight`. Its inputs need not have one entry
        per row, as those of graphs and packed sequences do not.
        """
        self._fit(
            read_batches(batches, read_batch), variances, None, in_memory=False
        ).remarks.warn()
        return self

    @property
    def source_model(self) -> nn.Module:
        """A copy of the model with the head refitted on the source: the paper's theta_init."""
        if self._source_model is None:
            self._source_model = self._fitted().source_model()
        return self._source_model

    @property
    def trained_model(self) -> nn.Module | None:
        """A copy of the model with the head that it had before the refit.

        None for an adapter from a file of format 1, which did not keep that head.
        """
        return self._fitted().trained_model()

    def adapt(
        self,
        summaries: Summaries,
        method: str = "sage",
        gamma: float | None = None,
        *,
        inputs: Any = None,
        groups: Any = None,
        covariates: Any = None,
        logged: bool | str = False,
    ) -> Adaptation:
        """Adapt to the population that `summaries` describes.

        Args:
            method: "sage" (the paper's), "iid" (its shift-ignoring step), or sagenn's own
                "offset" (the bias alone) and "hybrid".
            gamma: For "sage", a fixed step size in place of the estimated one.
            inputs, groups, covariates: The target's rows, or a random sample of them, as for
                `fit`. They need not be the table's. The hybrid uses them; for the other methods
                they only inform the warnings and `expected`. They are not kept.
            logged: True if `y` was the natural log of the outcome that the table reports; or
                "log10", "log2" or "log1p". Predictions stay on the scale of `y`.
        """
        table = table_of(summaries)
        method = check_method(method, gamma)
        network = self._fitted()
        problem, new = Problem(network.fitted, table, logged=check_logged(logged)), None
        if check_given("inputs", inputs, groups, covariates, problem.remarks):
            new = NewRows(network.features(inputs), groups, covariates)
        with problem.reading(new, self._cache_bytes):
            answer = solve(problem, method, gamma)
        (problem.remarks + answer.remarks).warn()
        return Adaptation(network, Account.of(problem, method, answer), answer)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fitted sums, atomically. Neither the model nor any rows are included."""
        storage.save_network(path, self._fitted())

    @classmethod
    def load(cls, path: str | PathLike[str], model: nn.Module) -> Self:
        """Read a saved adapter. `model` must have the encoder that it was fitted with."""
        adapter = cls(model)
        adapter._network = network = storage.load_network(path, adapter._model)
        loss, twin = network.fitted.loss, network.fitted.twin
        is_plain = loss != "custom" and (twin is None or not twin.shift.any())
        adapter._plan = NetworkFit(Objective(loss), network.head.name) if is_plain else None
        return adapter

    def _fitted(self) -> Network:
        if self._network is None:
            raise ValueError("This adapter is not fitted yet. Call fit or fit_batches first.")
        return self._network

    def _fit(
        self, batches: Iterable[Batch], variances: bool, batch_size: int | None, in_memory: bool
    ) -> Fitted:
        if self._plan is None:
            raise ValueError(
                "Loss functions and class weights are not saved. To fit again, make a new adapter."
            )
        self._network = self._plan.run(self._model, batches, variances, batch_size, in_memory)
        self._source_model = None
        return self._network.fitted


def adapter_for(model: nn.Module, plan: NetworkFit, network: Network) -> SummaryAdapter:
    """The public face of a fit that the engine has made."""
    adapter = SummaryAdapter(model)
    adapter._plan, adapter._network = plan, network
    return adapter
