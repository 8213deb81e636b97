"""Plans whose taps move. Positions and dispatch are found in turns; each plan is solved at fixed positions."""
