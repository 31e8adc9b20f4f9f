# @package _global_
defaults:
  - override /model: linear

target: 2
dataset:
  name: store
  source: 1
  source_rows: 5000
  target_rows: 300
  test_rows: 5000
