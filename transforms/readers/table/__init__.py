"""Allocation tables, and the smaller tables that are read the same way."""
