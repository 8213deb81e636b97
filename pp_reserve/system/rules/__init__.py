"""The reserve rules. Each is one file with its conditions, its stored name and its words."""
