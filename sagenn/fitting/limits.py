"""Refusing, before any work, a fit whose matrices would not fit in memory."""

MEMORY_LIMIT = 8 * 2**30

# The Hessian, its eigenvectors and inverse, U, B and the covariance are alive together.
_SQUARE_COPIES = 6
_CROSS_COPIES = 3


def head_bytes(outputs: int, directions: int, coupled: bool) -> int:
    """The memory for the Hessian and the gradient covariance of a head."""
    size = outputs * (directions + 1) if coupled else directions + 1
    return 8 * _SQUARE_COPIES * (1 if coupled else outputs) * size**2


def check_head(outputs: int, features: int, coupled: bool, directions: int) -> None:
    """Refuse a head that is too large, even in `directions` of its `features`."""
    what = f"A head with {features:,} inputs and {outputs:,} outputs"
    _check(head_bytes(1, features, False) // 8, what, "Put a narrower layer before the head.")
    remedy = "Lower max_features, or leave it at 'auto'." if directions else "Adapt fewer outputs."
    _check(head_bytes(outputs, min(features, directions), coupled) // 8, what, remedy)


def check_groups(groups: int, terms: int, parameters: int, overlapping: bool) -> None:
    """Refuse subgroup moments that are too large."""
    size = groups * (terms + 1)
    products = size**2 if overlapping else size * (terms + 1)
    _check(
        _SQUARE_COPIES * products + _CROSS_COPIES * size * parameters,
        f"Fitting {groups:,} {'overlapping ' * overlapping}groups with {terms:,} terms each",
        "Use fewer groups or covariates, and check that the groups are not row identifiers.",
    )


def check_rows(rows: int, columns: int) -> None:
    """Refuse to balance overlapping groups on too large a matrix."""
    _check(
        4 * rows * columns + columns**2 * (rows // 128 + _SQUARE_COPIES),
        f"Balancing {rows:,} rows on {columns:,} linked summaries",
        "Use fewer rows, groups or covariates, or groups that do not overlap.",
    )


def _check(numbers: int, what: str, remedy: str) -> None:
    if 8 * numbers > MEMORY_LIMIT:
        raise ValueError(
            f"{what} would need about {8 * numbers / 2**30:,.1f} GiB of memory; the limit is "
            f"{MEMORY_LIMIT // 2**30} GiB. {remedy}"
        )
