"""From a named recipe to a bundle, and from a bundle back to its network."""
