"""The paper's method: the projection on a table's summaries, the step and its intervals."""
