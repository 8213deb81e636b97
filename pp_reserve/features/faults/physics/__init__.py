"""Currents and voltages of faults and starts, from arrays."""
