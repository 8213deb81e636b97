"""Taps and stepped shunts that move: by their controllers, or as scheduled."""
