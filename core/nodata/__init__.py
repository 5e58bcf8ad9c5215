"""What a file leaves unsaid about its empty pixels: undeclared fill, its blurred fringe, and the collar."""
