"""From batches of rows to a fitted source: run the encoder once, then make the passes."""
