target: table.csv
unlabelled: null
method: null
gamma: null
variances: false
seed: 0
output_dir: 3/predictions-run
overwrite: false
model:
  hidden:
  - 64
  - 32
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
  rows: rows.csv
  outcome: died
  group: site
  predictions: risk
  inputs: null
  categorical: []
  covariates:
  - age
  loss: logistic
  positive: null
  time: null
  exposure: null
  time_unit: null
  logged: false
  weight: null
  test: null
  reading: null
  column: null
  'n': null
  table: null
  observed: null
  means: null
  encoding: null
  decimal: null
  sheet: null
  table_encoding: null
  table_decimal: null
  table_sheet: null
