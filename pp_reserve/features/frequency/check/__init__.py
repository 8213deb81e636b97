"""The checker's rules for the frequency, and the causes in words."""
