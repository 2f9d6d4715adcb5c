"""The railway that an OpenStreetMap extract shows. `railway.py` tells the story.

Tracks are cut into *pieces*, which meet at *vertices*. A *move* is a piece in one direction. A
*berth* is where a track comes nearest to a station. A *corridor* is all the track that a train can
use from one station to the next.
"""
