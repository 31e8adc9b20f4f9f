defaults:
  - _self_
  - model: mlp
  - trainer: auto
  - logger: none
  - dataset: schools
  - hydra/quiet@hydra
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

target: ???       # Set by the data set. For dataset=csv, the summary table's file.
unlabelled: null  # A file of the target's rows, without outcomes. Or a number: so many of the test rows.
method: null      # The one that is saved. One of sage, iid, offset, hybrid. By default sage; for dataset.predictions, hybrid.
gamma: null       # A fixed step size for method=sage.
variances: false  # Also use the table's SDs.
seed: 0
output_dir: null  # By default a new folder under outputs/.
overwrite: false  # Replace a run that is already in output_dir.
