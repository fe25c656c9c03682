"""What is studied, a folder each."""
