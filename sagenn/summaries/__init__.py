"""The summary table: its type, its readers and writer, and matching it to a source."""
