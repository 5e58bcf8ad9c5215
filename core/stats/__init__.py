"""Spatial statistics that every method shares."""
