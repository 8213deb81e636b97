"""The three-phase power flow."""
