"""The `sagenn` command."""
