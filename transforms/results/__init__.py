"""What is made from a finished run: checks, encounters, differences, files and pictures."""
