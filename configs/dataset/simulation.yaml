# @package _global_
defaults:
  - override /model: linear

target: comparable
dataset:
  name: simulation
  test_rows: 10000
  # Source rows, target rows, and the pool m: the shift variance is 1/m. The names of the
  # paper's three regimes say how the source's uncertainty compares with the table's.
  regimes:
    smaller: [3000, 500, 50000]
    comparable: [10000, 8300, 50000]
    larger: [64000, 64000, 50000]
