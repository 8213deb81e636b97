"""Whether an island's fuses and relays would clear its faults, and whether its motors would start."""
