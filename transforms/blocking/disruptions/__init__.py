"""Disruptions in a dispatcher's words: closed lines and places, late trains, slow sections.

Each becomes a resource of its own, and a closure of it. Trains hold it wherever the disruption
would hit them, all in one state. So whatever heeds closures heeds disruptions, whoever made the
candidate.

- `stated` reads the file, and `found` looks up its names.
- `progress` knows how far each train has come by `now`.
- `holds` says who holds the resources, and `steps` changes the search's steps.
- `disrupted` puts these together for one railway.
"""
