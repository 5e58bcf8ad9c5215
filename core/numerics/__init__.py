"""Plain numerical tools that know nothing of any one method."""
