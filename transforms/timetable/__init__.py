"""From trains and their calls to allocations, whatever the export's format."""
