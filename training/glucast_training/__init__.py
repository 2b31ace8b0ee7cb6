"""The offline side of glucast. Its public interface is the `glucast-train` command."""
