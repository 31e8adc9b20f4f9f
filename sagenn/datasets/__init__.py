"""The data sets of the paper's experiments, and the user's own files. One module each."""

from sagenn.datasets.simulation import random_shift

__all__ = ["random_shift"]
