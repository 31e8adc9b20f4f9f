"""sagenn's own methods. `step.py` is the hybrid's model; docs/hybrid.md explains it."""
