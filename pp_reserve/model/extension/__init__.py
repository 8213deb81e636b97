"""`extend`: the program as a Pyomo model that the user may change."""
