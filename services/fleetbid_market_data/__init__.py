"""Files and feeds in, versioned series out."""
