target: examples/their-table.csv
unlabelled: null
method: null
gamma: null
variances: false
seed: 0
output_dir: tests/formats/3/run
overwrite: false
model:
  hidden:
  - 6
  learning_rate: 0.003
  weight_decay: 0.01
  min_active: 0.01
  max_features: auto
trainer:
  accelerator: auto
  devices: 1
  num_nodes: 1
  precision: 32-true
  max_epochs: 100
  patience: 8
  batch_size: 128
  validation_share: 0.1
logger:
  name: none
dataset:
  name: csv
  rows: examples/our-patients.csv
  outcome: cost
  group: ward
  predictions: null
  inputs: null
  categorical: []
  covariates: null
  loss: squared
  positive: null
  weight: null
  test: null
  reading: null
  column: null
  'n': null
  observed: null
  means: null
  encoding: null
  decimal: null
  sheet: null
  table_encoding: null
  table_decimal: null
  table_sheet: null
