"""One reader for each file layout: bytes in, readings and events out."""
