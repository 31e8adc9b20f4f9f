"""The mathematics, on float64 tensors. Imports torch and nothing above it.

In the order that the data takes:

1. `totals`: the first pass over `block`s of rows. From it, `basis` and `refit` give the head.
2. `gradients` and `sums`: the second pass, which gives the `moments`.
3. `predictions`: a third, for the hybrid. `source` holds all that is kept.
4. `projection` sets a table against the source. `sage` takes the paper's step, with
   `intervals`; `offset` and `hybrid` take ours, from the table's `movement`, and the hybrid
   with `tilt` and `shrinkage`.

`balancing` is the entropy-balancing baseline. The other modules are tools for these.
"""
