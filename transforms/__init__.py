"""Conflict cliques from allocation tables: frames in, frames out, no Prefect."""
