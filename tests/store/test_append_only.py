import hiredis
import pytest

from glucast.core.errors import GlucastError
from glucast.store import append_only


def commands(*lines):
    return b"".join(hiredis.pack_command(tuple(line.split(" "))) for line in lines)


SOUND = commands("SELECT 0", "MULTI", "SET a 1", "SET b line\r\nbreak", "EXEC", "SET c 3")
LAST_WRITES = [commands("MULTI", "SET d 4", "HSET e f 5", "EXEC"), commands("SET d 12345")]


@pytest.fixture
def file(tmp_path):
    folder = tmp_path / append_only.FOLDER
    folder.mkdir()
    (folder / "appendonly.aof.manifest").write_text("file a.1.incr.aof seq 1 type i\n")
    return folder / "a.1.incr.aof"


@pytest.mark.parametrize("last", LAST_WRITES, ids=["transaction", "command"])
@pytest.mark.parametrize("rest", [b"", bytes(1), bytes(600), b"\xff*3\r\n$junk\r\n"], ids=len)
def test_a_last_write_that_broke_off_at_any_byte_is_cut_whole(tmp_path, file, last, rest):
    for written in range(1, len(last), 3):
        file.write_bytes(SOUND + last[:written] + rest)
        assert append_only.mend_tail(tmp_path)
        assert file.read_bytes() == SOUND


def test_a_sound_file_is_left_alone(tmp_path, file):
    for content in (b"", SOUND):
        file.write_bytes(content)
        assert not append_only.mend_tail(tmp_path)
    assert list(tmp_path.glob("damaged-*")) == []


def test_a_hole_before_a_sound_command_is_never_cut(tmp_path, file):
    for start in range(len(SOUND) - 12):
        holed = SOUND[:start] + bytes(12) + SOUND[start + 12 :] + LAST_WRITES[1] + bytes(50)
        file.write_bytes(holed)
        with pytest.raises(GlucastError, match="not just at its end"):
            append_only.mend_tail(tmp_path)
        assert file.read_bytes() == holed
