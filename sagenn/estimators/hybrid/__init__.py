"""sagenn's own method. Numbers in brackets are those of the equations in docs/hybrid.md.

`method.py` runs its three steps: `forecast`, `inference` and `head`. All of them read a `Setting`,
and take their priors from `constants`.
"""
