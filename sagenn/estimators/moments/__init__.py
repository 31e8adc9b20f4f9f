"""Sums over the source's rows, merged across ranks. One file a pass, and what they give."""
