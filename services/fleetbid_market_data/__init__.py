"""Files in, versioned series out."""
