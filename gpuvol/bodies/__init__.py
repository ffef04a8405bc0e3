"""What a body is. Nothing here knows of backends or of statistics."""
