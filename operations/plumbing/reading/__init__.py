"""From options to scenes: inputs, masks, patterns and control points."""
