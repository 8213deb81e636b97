"""Buses, branches and switches, read into grids and islands."""
