"""What the studies return, and how it is saved."""
