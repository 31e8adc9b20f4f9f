"""Checked batches, from arguments in memory or from a loader."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Protocol, Self, TypeVar

from torch.utils.data import DistributedSampler

from sagenn.head.inputs import Inputs, read_inputs
from sagenn.rows.arguments import Rows, read_rows
from sagenn.text import did_you_mean, listing

B = TypeVar("B", bound="_Cuttable")

OPTIONAL = ("groups", "covariates", "sample_weight")


class _Cuttable(Protocol):
    def __len__(self) -> int: ...

    def __getitem__(self, rows: slice) -> Self: ...


@dataclass(frozen=True)
class Batch:
    """The model's inputs for some rows, and the rest of what is known about them.

    Inputs that cannot be cut may hold more rows than `rows`, which are then their first ones.
    """

    inputs: Inputs
    rows: Rows
    ready_made: bool

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, rows: slice) -> "Batch":
        return Batch(self.inputs[rows], self.rows[rows], self.ready_made)


def require_keys(batch: Any, required: tuple[str, ...], optional: tuple[str, ...]) -> None:
    """Refuse a batch that is no dict, lacks a key or misspells one."""
    if not isinstance(batch, Mapping):
        raise ValueError(
            f"Each batch must be a dict with the keys {listing(required)} and optionally "
            f"{listing(optional)}, not a {type(batch).__name__}."
        )
    for key in required:
        if batch.get(key) is None:
            others = [str(name) for name in batch if name not in required + optional]
            raise ValueError(
                f"{key!r} is missing; {listing(required)} are needed."
                + (f" Found {listing(others)} instead." if others else "")
            )
    for key in batch.keys() - {*required, *optional}:
        if hint := did_you_mean(str(key), [name for name in optional if name not in batch]):
            raise ValueError(f"A batch has the unknown key {key!r}.{hint} If not, rename it.")


def read_batch(batch: Any, ready_made: bool = True) -> Batch:
    """Check one dict of arguments. A loader's are `ready_made`, so their inputs may be anything."""
    require_keys(batch, ("inputs", "y"), OPTIONAL)
    inputs, lengths = read_inputs(batch["inputs"])
    rows = read_rows(*map(batch.get, ("y", *OPTIONAL)), missing_labels=True)
    if inputs.rows != len(rows) and not ready_made:
        found = ", ".join(f"{name} has {'none' if n is None else n}" for name, n in lengths.items())
        raise ValueError(
            f"The lengths differ: {found}, y has {len(rows)} rows. Pass one entry per row in each. "
            "Graphs, sparse tensors and packed or time-major sequences go to fit_batches."
        )
    return Batch(inputs if inputs.rows == len(rows) else inputs.whole(len(rows)), rows, ready_made)


def read_batches(loader: Iterable[Any], read: Callable[[Any], B]) -> Iterator[B]:
    """Check each batch, and drop the repeated row that a `DistributedSampler` pads with."""
    if isinstance(loader, Mapping) or not hasattr(loader, "__iter__"):
        raise ValueError("batches must be a DataLoader, a list or another iterable of dicts.")
    remaining = rows_without_padding(loader)
    for number, raw in enumerate(loader):
        try:
            batch = read(raw)
        except ValueError as error:
            raise ValueError(f"In batch {number}: {error}") from error
        if remaining is not None:
            batch = batch[:remaining]
            remaining -= len(batch)
        yield batch


def rows_without_padding(loader: Any) -> int | None:
    """How many of a `DistributedSampler`'s rows on this rank are its own, if it has one."""
    sampler = getattr(loader, "sampler", None)
    for candidate in (
        getattr(getattr(loader, "batch_sampler", None), "sampler", None),
        getattr(sampler, "sampler", None),
        sampler,
    ):
        if isinstance(candidate, DistributedSampler):
            # Rank r takes every num_replicas-th entry of a list whose tail is the padding.
            return len(range(candidate.rank, len(candidate.dataset), candidate.num_replicas))  # type: ignore[arg-type]
    return None
