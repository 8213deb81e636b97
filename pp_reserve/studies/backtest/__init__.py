"""Plans and their dispatch day after day, against what really happened."""
