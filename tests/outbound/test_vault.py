import pytest

from glucast.outbound.vault import KEY_FILE, SecretKeyError, Vault
from glucast.settings import Settings


def vault(folder, key=None):
    return Vault(Settings(data_dir=folder, secret_key=key))


def test_workers_share_the_key_that_the_first_of_them_makes(tmp_path):
    first, second = vault(tmp_path / "data"), vault(tmp_path / "data")
    sealed = first.seal(b"password", "p")
    assert b"password" not in sealed
    assert second.open(sealed, "p") == b"password"
    (made,) = (tmp_path / "data").iterdir()
    assert (made.name, made.stat().st_mode & 0o777) == (KEY_FILE, 0o600)
    assert vault(tmp_path / "elsewhere", made.read_text()).open(sealed, "p") == b"password"


def test_a_changed_or_lost_key_and_another_owner_are_refused(tmp_path):
    right = vault(tmp_path, "the first key")
    sealed = right.seal(b"password", "p")
    for opener, owner in (
        (vault(tmp_path, "another key"), "p"),
        (vault(tmp_path), "p"),
        (right, "q"),
    ):
        with pytest.raises(SecretKeyError, match="another GLUCAST_SECRET_KEY"):
            opener.open(sealed, owner)
    assert list(tmp_path.iterdir()) == []


def test_without_a_usable_data_folder_the_error_names_the_variable(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(SecretKeyError, match="set GLUCAST_SECRET_KEY"):
        vault(tmp_path / "file" / "data").seal(b"password", "p")
