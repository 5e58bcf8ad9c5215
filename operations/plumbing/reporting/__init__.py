"""Reports in words, tables and pages."""
