defaults:
  - auto

devices: -1  # Every GPU, or two processes on a CPU.
