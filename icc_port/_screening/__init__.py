"""The vocabulary of column names, and the checks on values that files and frames share."""
