"""What an island must meet beside the balanced power flow, a file for each. `security/survival.py` lists them."""
