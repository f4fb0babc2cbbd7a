"""Findings in words, for the command and the report."""
