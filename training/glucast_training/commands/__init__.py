"""One module for each `glucast-train` command, holding a function of the same name."""
