"""Refusing, before any work, a fit whose matrices would not fit in memory."""

MEMORY_LIMIT = 8 * 2**30

# The Hessian, its eigenvectors and inverse, U, B and the covariance are alive together.
_SQUARE_COPIES = 6
_CROSS_COPIES = 3


def check_head(outputs: int, features: int, coupled: bool) -> None:
    """Refuse a head whose Hessian and gradient covariance are too large."""
    size = outputs * (features + 1) if coupled else features + 1
    blocks = 1 if coupled else outputs
    _check(
        _SQUARE_COPIES * blocks * size**2,
        f"A head with {features:,} inputs and {outputs:,} outputs",
        "Put a narrower layer before the head, or adapt fewer outputs.",
    )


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
