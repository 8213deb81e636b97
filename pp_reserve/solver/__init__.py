"""Variables, rows, the solvers, and the master loop around them. It knows no electricity."""
