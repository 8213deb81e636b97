"""The islands as a problem of their own: what is critical, when islanding may come, and how a run is timed."""
