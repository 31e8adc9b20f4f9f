# @package _global_
defaults:
  - override /model: linear

target: 2017
dataset:
  name: nhanes
  source: 1999     # A cycle's first year. A target such as 2003-2015 names its own source.
  source_rows: 1000
  target_rows: 800
  test_rows: 1000  # At most.
  binary: false    # Predict whether blood lead is 3.5 ug/dL or more.
  gaps: [10, 18]   # The benchmark takes all pairs of cycles this many years apart.
  url: https://wwwn.cdc.gov/Nchs/Data/Nhanes/Public
