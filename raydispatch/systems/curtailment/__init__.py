"""Sizing electrolysers and batteries for curtailed wind and solar power (Shams et al., 2021)."""
