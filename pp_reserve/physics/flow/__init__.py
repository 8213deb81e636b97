"""The power flow of many steps at once, and its sensitivities."""
