"""The columns of a table of loans, and its checks."""
