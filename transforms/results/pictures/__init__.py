"""Pictures of a run. The scripts in `charts/` draw them, for the report and for files alike."""
