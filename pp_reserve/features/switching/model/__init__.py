"""The choice of switches as a mixed-integer program of its own. A plan's model takes the switches as given."""

HOOKS = None
