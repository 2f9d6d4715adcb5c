"""Journeys, days and calls, whatever the export's format.

A *trip* is a list of calls as an export states it. A *journey* is a trip on one day, and becomes
one train. A *run* is always one execution of railcliques, or what that publishes.
"""
