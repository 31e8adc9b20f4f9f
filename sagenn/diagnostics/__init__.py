"""How the target differs from the source, and whether one step can be trusted to bridge it."""
