"""Restoration and reconfiguration: searches that propose switch states, and plans that prove them."""
