"""The deployment of reserve that strains the network least, for cases in which simple rules leave a limit broken."""
