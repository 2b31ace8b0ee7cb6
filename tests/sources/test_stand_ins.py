"""The published clients must work with the stand-ins. They are given no other host."""

import asyncio
from types import SimpleNamespace

import py_nightscout
import pydexcom
import pydexcom.const
import pydexcom.errors
import pylibrelinkup
import pytest
from aiohttp import ClientResponseError
from pylibrelinkup import exceptions
from requests import HTTPError

from glucast.engine.times import to_ms
from tests.support.nightscout_site import NightscoutSite
from tests.support.service import ManualClock


@pytest.fixture(autouse=True)
def no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")


def test_py_nightscout_reads_the_nightscout_stand_in():
    with NightscoutSite(ManualClock()) as site:
        site.add(*range(100, 112))
        site.treat(10, insulin=3)
        api = py_nightscout.Api(site.url, api_secret=site.secret)

        assert [each.sgv for each in asyncio.run(api.get_sgvs())] == [*range(111, 101, -1)]
        assert [each.insulin for each in asyncio.run(api.get_treatments())] == [3]
        with pytest.raises(ClientResponseError, match="401"):
            asyncio.run(py_nightscout.Api(site.url, api_secret="wrong").get_sgvs())


def test_pydexcom_reads_the_dexcom_stand_in(dexcom, monkeypatch):
    for region in pydexcom.const.Region:  # It signs in from its constructor.
        url = f"{dexcom.url}/ShareWebServices/Services/"
        monkeypatch.setitem(pydexcom.const.DEXCOM_BASE_URLS, region, url)
    dexcom.add(120, 92)
    client = pydexcom.Dexcom(username=dexcom.username, password=dexcom.password, region="ous")
    dexcom.sessions.clear()

    readings = client.get_glucose_readings()

    assert [(each.value, to_ms(each.datetime)) for each in readings] == [
        (92, dexcom.ago(0)),
        (120, dexcom.ago(5)),
    ]
    for cause in [*["Failed to authenticate"] * 3, "Maximum authentication attempts"]:
        with pytest.raises(pydexcom.errors.AccountError, match=cause):
            pydexcom.Dexcom(username=dexcom.username, password="wrong")


def test_pylibrelinkup_reads_the_librelinkup_stand_in(libre):
    def signed_in(password=libre.password):
        host = SimpleNamespace(value=f"{libre.url}/us")
        client = pylibrelinkup.PyLibreLinkUp(libre.username, password, api_url=host)
        client.authenticate()
        return client

    libre.person |= {"current": libre.measure(62), "graph": [libre.measure(90, 20)]}
    client = signed_in()
    (person,) = client.get_patients()

    latest = client.latest(person)
    assert (latest.value_in_mg_per_dl, to_ms(latest.factory_timestamp)) == (62, libre.ago(0))
    assert [each.value_in_mg_per_dl for each in client.graph(person)] == [90]
    libre.minimum_version = "5.0.0"
    with pytest.raises(HTTPError, match="403"):
        client.latest(person)
    with pytest.raises(exceptions.AuthenticationError):
        signed_in("wrong")
    libre.step = "tou"
    with pytest.raises(exceptions.TermsOfUseError):
        signed_in()
    libre.region = "de"
    with pytest.raises(exceptions.RedirectError):
        signed_in()
