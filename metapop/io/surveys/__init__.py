"""Surveys, from tables and from other programs' files."""
