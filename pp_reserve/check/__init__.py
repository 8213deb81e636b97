"""The checker: every requirement, tested on a plan's tables alone. It never sees the model."""
