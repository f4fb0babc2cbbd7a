"""From a file to its bytes, and from those to text."""
