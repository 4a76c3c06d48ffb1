"""Window and level for display."""
