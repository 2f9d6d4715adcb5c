"""The steps of a run, each on one piece of the network. `pipeline` gives their order."""
