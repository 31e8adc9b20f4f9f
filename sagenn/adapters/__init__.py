"""The public adapters and their results: thin classes over `fitting` and `methods`."""
