"""The automatic repair. docs/automatic.md explains how its parts fit together."""
