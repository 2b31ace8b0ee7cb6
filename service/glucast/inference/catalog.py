"""The bundles that can be chosen by name. All but the default load on first use."""

from pathlib import Path

from glucast.core.errors import GlucastError
from glucast.core.forecast import HORIZONS_MINUTES, RISK_HORIZONS_MINUTES
from glucast.inference.bundle import MANIFEST_FILE, Bundle, BundleError

DEFAULT_MODEL = "lstm"


class UnknownModelError(GlucastError):
    """No bundle has the name asked for."""


def shipped_models() -> Path:
    """Inside the package when installed from a wheel; at the top of a checkout otherwise."""
    package = Path(__file__).parents[1]
    packaged = package / "bundled_models"
    return packaged if packaged.is_dir() else package.parents[1] / "models"


class Catalog:
    def __init__(self, folder: Path | None = None) -> None:
        """Bundles in `folder` add to the shipped ones, and replace those of the same name."""
        if folder is not None and not folder.is_dir():
            raise BundleError(f"models folder {folder} does not exist")
        self._roots = [shipped_models()] + ([folder] if folder else [])
        self._loaded: dict[str, Bundle] = {}
        self.default = self.get(DEFAULT_MODEL)
        manifest = self.default.manifest
        if not (
            manifest.required_steps == 1
            and manifest.alarm_levels
            and tuple(manifest.horizons_minutes) == HORIZONS_MINUTES
            and tuple(manifest.risk_horizons_minutes) == RISK_HORIZONS_MINUTES
        ):
            raise BundleError(
                f"the default bundle {DEFAULT_MODEL!r} must forecast from one reading, at every "
                "horizon, with risks and alarm levels"
            )

    def folders(self) -> dict[str, Path]:
        """Looks at the disk each time, so a bundle added later needs no restart."""
        return {
            folder.name: folder
            for root in self._roots
            for folder in sorted(root.iterdir())
            if not folder.name.startswith(".")
            and any((folder / name).exists() for name in (MANIFEST_FILE, "model.onnx"))
        }

    def get(self, name: str) -> Bundle:
        if name not in self._loaded:
            folders = self.folders()
            if name not in folders:
                raise UnknownModelError(f"model: no {name!r}; choose from {', '.join(folders)}")
            self._loaded[name] = Bundle.load(folders[name])
        return self._loaded[name]
