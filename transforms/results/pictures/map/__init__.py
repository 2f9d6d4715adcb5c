"""The map of the network: its conflicts, what is known of its tracks, and what is unchecked."""
