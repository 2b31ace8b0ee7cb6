"""The bundles that can be chosen by name. All but the default load on first use."""

import logging
import re
from contextlib import suppress
from pathlib import Path

from glucast.core.errors import GlucastError
from glucast.core.forecast import HORIZONS_MINUTES, RISK_HORIZONS_MINUTES
from glucast.inference.bundle import MANIFEST_FILE, MODEL_FILE, Bundle, BundleError, read_manifest
from glucast.inference.manifest import MODEL_NAME_PATTERN, Manifest

log = logging.getLogger(__name__)

DEFAULT_MODEL = "lstm"

Stamp = list[tuple[int, int, int]]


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
        self._own_root = folder
        self._loaded: dict[str, Bundle] = {}
        self._stamps: dict[str, Stamp] = {}
        self.get(DEFAULT_MODEL)

    def folders(self) -> dict[str, Path]:
        """Looks at the disk each time, so a bundle added later needs no restart."""
        return _bundles_in(shipped_models()) | _bundles_in(self._own_root)

    def get(self, name: str) -> Bundle:
        if name not in self._loaded:
            folders = self.folders()
            if name not in folders:
                raise UnknownModelError(f"model: no {name!r}; choose from {', '.join(folders)}")
            self._load(name, folders[name])
        return self._loaded[name]

    def manifests(self) -> list[Manifest]:
        """Of the bundles that are serving or could be; loads none."""
        found = {}
        for name, folder in self.folders().items():
            with suppress(BundleError):
                found[name] = _named(read_manifest(folder), name)
        return list((found | {name: b.manifest for name, b in self._loaded.items()}).values())

    def check_own_bundles(self) -> None:
        """Raises for the first damaged bundle in the operator's folder; keeps none loaded."""
        for name, folder in _bundles_in(self._own_root).items():
            if name not in self._loaded:
                Bundle.load(folder)

    def refresh(self) -> None:
        """Takes up bundles that changed on disk. If one is bad, the old one goes on serving."""
        folders = self.folders()
        for name in self._loaded.keys() & folders.keys():
            if _stamp(folders[name]) != self._stamps[name]:
                try:
                    self._load(name, folders[name])
                    log.info("model %s is now %s", name, self._loaded[name].manifest.version)
                except BundleError as error:
                    log.error("%s; the earlier one goes on serving", error)

    def _load(self, name: str, folder: Path) -> None:
        self._stamps[name] = _stamp(folder)
        bundle = Bundle.load(folder)
        manifest = bundle.manifest = _named(bundle.manifest, name)
        if name == DEFAULT_MODEL and not (
            manifest.required_steps == 1
            and manifest.alarm_levels
            and tuple(manifest.horizons_minutes) == HORIZONS_MINUTES
            and tuple(manifest.risk_horizons_minutes) == RISK_HORIZONS_MINUTES
        ):
            raise BundleError(
                f"bundle {folder}: the default model must forecast from one reading, at every "
                "horizon, with risks and alarm levels"
            )
        self._loaded[name] = bundle


def _bundles_in(root: Path | None) -> dict[str, Path]:
    if root is None or not root.is_dir():
        return {}
    return {
        folder.name: folder
        for folder in sorted(root.iterdir())
        if re.fullmatch(MODEL_NAME_PATTERN, folder.name) and _stamp(folder)
    }


def _named(manifest: Manifest, name: str) -> Manifest:
    """A bundle goes by its folder's name, so that a copy is not taken for its original."""
    return manifest.model_copy(update={"name": name})


def _stamp(folder: Path) -> Stamp:
    stamp = []
    for name in (MANIFEST_FILE, MODEL_FILE):
        with suppress(OSError):
            status = (folder / name).stat()
            stamp.append((status.st_ino, status.st_mtime_ns, status.st_size))
    return stamp
