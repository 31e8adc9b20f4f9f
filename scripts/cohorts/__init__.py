"""The parts of `scripts/survival.py`."""
