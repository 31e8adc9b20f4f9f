# @package _global_
defaults:
  - override /model: linear

target: 1998
dataset:
  name: schools
  source_rows: null  # All of 1992-94.
  target_rows: 100
  test_rows: null    # The rest.
