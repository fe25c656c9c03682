"""Reads an experiment once into typed settings, checks it and plans it. `load.load_plan` is the way in."""
