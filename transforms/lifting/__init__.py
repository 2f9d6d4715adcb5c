"""From constraints to maximal cliques of the whole conflict graph."""
