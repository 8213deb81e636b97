"""The one optimisation model: a module for each device and rule, and the solver."""
