"""The data on inertia, droop and damping."""
