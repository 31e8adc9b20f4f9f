"""The mathematics, on float64 tensors. Imports torch and nothing above it.

In the order the data takes: `totals` (first pass), `basis` and `refit` (the source head),
`sums` (second pass), `predictions` (third pass), `source` (what is kept), `projection`, then one of `sage`, `offset`
and `hybrid`. `balancing` is the entropy-balancing baseline.
"""
