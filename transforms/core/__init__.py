"""The words that all rooms share: schemas, settings, time, errors and warnings."""
