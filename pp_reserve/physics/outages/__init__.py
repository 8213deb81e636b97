"""Long outages in which units fail: every way that one can go, with its probability."""
