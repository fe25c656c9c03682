"""Runs a study's driver on a cluster as a Ray job, and reports on it."""
