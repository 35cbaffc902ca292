"""The link to real batteries: their readings in, and their set points out."""
