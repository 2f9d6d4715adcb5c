"""The stages of a run, each named for what it yields. `pipeline` gives their order.

A stage works on one piece of the network. It returns counts, and leaves its frames in the
workspace: each `Scratch` frame is declared in the module that writes it.
"""
