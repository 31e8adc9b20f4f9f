"""The head's coordinates, the losses, and Newton's method for the refit on the source."""
