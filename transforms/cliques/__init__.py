"""From coded allocations to cliques and constraints."""
