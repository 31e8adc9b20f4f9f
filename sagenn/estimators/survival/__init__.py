"""Times to an event under proportional hazards. docs/survival.md gives the model."""
