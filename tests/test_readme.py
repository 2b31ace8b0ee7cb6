import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("models/*/*.md")]


def test_the_readmes_curl_calls_work_as_pasted(tmp_path):
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
    (calls,) = (block for block in blocks if "curl" in block)
    command = [sys.executable, "-m", "glucast", "serve", "--port", "0"]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as server:
        try:
            started = next(line for line in server.stderr if "serving on" in line)
            url = json.loads(started)["message"].split()[-1]
            script = calls.replace("http://127.0.0.1:8000", url)
            done = subprocess.run(
                ["sh", "-ec", script], cwd=tmp_path, capture_output=True, text=True, timeout=120
            )
        finally:
            server.terminate()
            server.communicate()

    posted, polled, token = json.loads("[" + done.stdout.replace("}{", "},{") + "]")
    assert (posted["accepted"], posted["forecast"]["alarm"]["kind"]) == (3, "predicted_low")
    assert (polled["unit"], len(polled["forecasts"])) == ("mmol/L", 12)
    assert token["scopes"] == ["read", "write"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_between_pages_lead_somewhere(page):
    broken = []
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(f"{path}#{anchor}")
    assert broken == []


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
