"""The machinery that every method runs on: windows, scenes, estimators, jobs, options and storage."""
