"""The five element tables and their costs, read into arrays."""
