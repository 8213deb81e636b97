"""`extend` and `to_pyomo`: the program as a Pyomo model that the user may change."""
