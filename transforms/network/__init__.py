"""The network: which places are neighbours, and which lie on the way between two calls.

A *leg* joins two calls in a row. A *segment* joins two neighbouring places. A leg's *way* is the
places that it runs through, both ends included. All this is about distinct places and stopping
patterns, so it takes the same time for one day as for a year.
"""
