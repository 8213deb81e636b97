"""The searches over switch states and over orders of closing."""
