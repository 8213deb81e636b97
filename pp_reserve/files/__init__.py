"""Study files, sweeps, and saved plans read back."""
