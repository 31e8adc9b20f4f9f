"""Runs: train or adapt, keep the result in a folder with its report, and predict from it."""
