"""The experiment file: its schema, search space and overrides."""
