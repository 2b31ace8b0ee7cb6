"""One module for each `glucast` command."""
