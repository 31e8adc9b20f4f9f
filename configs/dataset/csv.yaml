# @package _global_
defaults:
  - override /model: mlp

target: null  # The summary table's file. Or give dataset.n with dataset.observed or dataset.means.
dataset:
  name: csv
  rows: ???          # Your own rows: CSV, Excel, Parquet, Feather, Stata, SPSS, SAS or .rds.
  outcome: ???       # The column to predict.
  group: null        # The column of subgroup labels, or a list. Without it, the table's groups are pooled.
  predictions: null  # A column of another model's out-of-fold predictions, to adapt in place of training.
  inputs: null       # The model's input columns. By default all but the outcome and the weight.
  categorical: []    # Columns of numbers that are really codes.
  covariates: null   # The columns that the table reports. By default the inputs.
  loss: squared      # One of squared, logistic, poisson, softmax.
  positive: null     # For loss=logistic or an event with labels, the one whose probability to predict.
  time: null         # For times to an event. The outcome is then the event, and predictions are log hazards.
  exposure: null     # For loss=poisson, a column of time at risk. The predictions are then rates.
  time_unit: null    # That of either: days, weeks, months or years.
  logged: false      # If the outcome is the log of what the table reports: true, log10, log2 or log1p.
  weight: null       # A column of survey weights.
  test: null         # Labelled target rows, used only for scoring.
  reading: null      # A reading file from `sagenn inspect`, with the table's names, units and statistics.
  column: null       # The one column or arm of the table that is the target.
  n: null            # The target's sample size, where the table does not settle it.
  table: null        # Which of a document's tables, by number or caption. Later ones in a list are joined.
  observed: null     # The target's mean outcome or rate, as 0.14 or 58/412, where no table gives it.
  means: null        # And its covariates' means or shares, as {age: 61.2, smoker: 0.2}.
  encoding: null     # For the rows. These three are needed only if a message asks for them.
  decimal: null
  sheet: null
  table_encoding: null  # The same for the table.
  table_decimal: null
  table_sheet: null
