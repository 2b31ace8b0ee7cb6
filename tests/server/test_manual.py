import re
from pathlib import Path

from glucast.settings import Settings

MANUAL = Path(__file__).parents[2] / "docs/operations.md"


def test_the_manual_lists_every_setting_with_its_default():
    listed = dict(re.findall(r"^\| `GLUCAST_(\w+)` \| ?`?(.*?)`? \|", MANUAL.read_text(), re.M))
    assert set(listed) == {name.upper() for name in Settings.model_fields}
    for name, field in Settings.model_fields.items():
        if field.default not in (None, []):
            assert listed[name.upper()] == str(field.default).lower(), name
