"""Clouds that masks miss: one statistical model, the screen that runs it, and the estimators that heed it."""
