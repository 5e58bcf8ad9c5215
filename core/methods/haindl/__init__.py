"""Haindl and Šimberová's adaptive prediction of lost lines."""
