"""Neural networks fitted to measurements of one component, to stand in for its curve."""
