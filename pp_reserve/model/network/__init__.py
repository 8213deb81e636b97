"""The power flow and the pipe flow, as rows that are corrected from round to round."""
