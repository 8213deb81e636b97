"""Islands run hour by hour, and the bounds that no run can get around."""
