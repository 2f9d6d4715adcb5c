"""What `railcliques.__all__` offers to Python, and the commands call."""
