import re
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

MANUAL = Path(__file__).parents[2] / "docs/api.md"


def test_the_manuals_example_streams_to_a_page_of_a_listed_origin(
    page, service, start_service, own_addresses
):
    remote = start_service(cors_origins=service.url)
    own_addresses.append(remote.url)
    remote.post_values(120)
    (example,) = re.findall(r"```js\n(.*?)```", MANUAL.read_text(), re.DOTALL)
    page.goto(f"{service.url}/docs")
    page.evaluate(
        f"""([patient, token]) => {{
          const show = (forecast) => (document.title = forecast.current.value);
          (async () => {{ {example} }})();
        }}""",
        [f"{remote.url}/v1/patients/p", remote.token("read")],
    )
    page.wait_for_function("document.title === '120'")
    remote.live(95)
    page.wait_for_function("document.title === '95'")
