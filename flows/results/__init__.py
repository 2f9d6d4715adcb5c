"""What is said and decided about a finished run: its summary, its report and the gate."""
