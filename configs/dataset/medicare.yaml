# @package _global_
defaults:
  - override /model: mlp

target: MI
dataset:
  name: medicare
  source: CA
  source_rows: 5000
  target_rows: 80
  test_rows: 1000
  per_drg: false  # Give the model the DRG itself, in place of its severity and category.
  urls:
    - https://github.com/skrub-data/skrub-data-files/raw/refs/heads/main/medical_charge.zip
    - https://osf.io/download/g8cvw
  sha256: 4850651103b7c7580587aafaccc05ca7a31125767d4da662e87890346f984b93
