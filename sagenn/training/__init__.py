"""Training the source model with Lightning, and the callback that fits the adapter afterwards."""
