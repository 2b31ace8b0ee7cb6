import json
import re
import socket
import subprocess
import sys
import threading
from contextlib import contextmanager
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
README = ROOT / "README.md"
PAGES = [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("models/*/*.md")]


def test_the_readmes_calls_and_webhook_work_as_pasted(tmp_path):
    blocks = re.findall(r"```sh\n(.*?)```", README.read_text(), re.DOTALL)
    (start,) = (block for block in blocks if "ALLOWED_NETWORKS" in block)
    (calls,) = (block for block in blocks if "curl" in block)
    (receive,) = (block for block in blocks if "receiver.py" in block)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    with socket.create_server(("127.0.0.1", 0)) as free:
        receiver_port = str(free.getsockname()[1])

    serve = start.replace("glucast serve", f"exec {sys.executable} -m glucast serve --port 0")
    with shell(serve, tmp_path, stderr=subprocess.PIPE) as server:
        started = next(line for line in server.stderr if "serving on" in line)
        url = json.loads(started)["message"].split()[-1]
        script = (calls + receive).replace("9000", receiver_port)
        script = script.replace("http://127.0.0.1:8000", url)
        script = script.replace("python ", f"echo; exec {sys.executable} ")
        with shell(script, tmp_path, stdout=subprocess.PIPE) as terminal:
            replies, received = terminal.stdout.readline(), terminal.stdout.readline()

    posted, polled, token = json.loads("[" + replies.replace("}{", "},{") + "]")
    assert (posted["accepted"], posted["forecast"]["alarm"]["kind"]) == (3, "predicted_low")
    assert (polled["unit"], len(polled["forecasts"])) == ("mmol/L", 12)
    assert token["scopes"] == ["read", "write"]
    assert received.startswith("alarm.raised ")


@contextmanager
def shell(script, folder, **pipes):
    with subprocess.Popen(["sh", "-ec", script], cwd=folder, text=True, **pipes) as process:
        hang_guard = threading.Timer(120, process.terminate)
        hang_guard.start()
        try:
            yield process
        finally:
            hang_guard.cancel()
            process.terminate()
            process.communicate()


def test_the_readme_leads_to_every_page():
    linked = {ROOT / path for path, _ in links(README)}
    assert set(PAGES) - linked == {README}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_between_pages_lead_somewhere(page):
    broken = []
    for path, anchor in links(page):
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(f"{path}#{anchor}")
    assert broken == []


def links(page):
    return re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text())


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
