"""The mathematics, on float64 tensors. Imports torch and nothing above it.

The folders follow the data:

1. `refit` gives the head's coordinates and refits it on the source.
2. `moments` sums over the source's rows. A `Source` holds all that is kept of them.
3. `sage` sets a `Target` against the source and takes the paper's step.
4. `hybrid` takes sagenn's own steps.

`balancing` is the entropy-balancing baseline. The other modules are tools for all of these.
"""
