"""What a timetable that really ran shows about its railway. `survey.py` tells the story.

A *passage* is one train on one segment. Two passages *follow* each other at a gap, or run *side by
side*: closer than one track allows, or one gets past the other.
"""
