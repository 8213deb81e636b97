"""The power flow and the pipe flow, as rows that are corrected in each iteration."""
