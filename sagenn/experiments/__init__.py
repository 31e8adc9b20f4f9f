"""Repeated trials, their tables and figures, and the speed measurements."""
