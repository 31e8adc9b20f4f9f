# @package _global_
defaults:
  - override /model: linear

target: strong-500
dataset:
  name: simulation
  test_rows: 10000
  regimes:  # Source rows, target rows, and the pool m: the shift variance is 1/m.
    weak-100: [3000, 100, 10000]
    weak-500: [3000, 500, 10000]
    weak-3000: [3000, 3000, 10000]
    strong-100: [3000, 100, 500]
    strong-500: [3000, 500, 500]
    strong-3000: [3000, 3000, 500]
