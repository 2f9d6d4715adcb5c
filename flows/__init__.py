"""Flows, the command line and the output store."""
