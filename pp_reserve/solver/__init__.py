"""Variables, rows, the solvers, and the rounds that correct a linear program. It knows no electricity."""
