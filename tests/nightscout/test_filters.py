from urllib.parse import parse_qsl

import pytest

from glucast.nightscout.filters import parse_filter

RECORDS = {
    "a": {"created_at": "2026-03-15T10:00:00.000Z", "carbs": 9, "enteredBy": "Trio", "id": "7"},
    "b": {"created_at": "2026-03-15T11:00:00.000Z", "carbs": 45, "pump": {"on": True}},
    "c": {"created_at": "2026-03-15T12:00:00.000Z", "enteredBy": "A B", "tags": ["x", "y"]},
}
NOT_UNDERSTOOD = [
    "find=all",
    "find[]=1",
    "find[type",
    "find.type=sgv",
    "FIND[type]=sgv",
    "find[$where]=1",
    "find[$nor][0][type]=x",
    "find[$or]=x",
    "find[$or][0]=x",
    "find[type][$regex]=.",
    "find[type]=/./i",
    "find[type][$not][$eq]=x",
    "find[type][$exists]=maybe",
    "find[sgv][$gt]=low",
    "find[sgv][$ne]=nan",
    "find[dateString][$lte]=tomorrow",
    "find[dateString][$gte]=2026",
    "find[date][$gte]=",
    "find[type][$ne]=x&find[$and][0][type][$size]=1",
    "&".join(["find[type][$ne]=x"] * 51),
    "find" + "[$and][0]" * 500 + "[type]=sgv",
]


@pytest.mark.parametrize(
    ("query", "names"),
    [
        ("count=1&ts=5", "abc"),
        ("find[carbs][$gt]=10", "b"),
        ("find[carbs][$lt]=45", "a"),
        ("find[carbs][$exists]=false", "c"),
        ("find[id]=7", "a"),
        ("find[id]=7.0", ""),
        ("find[enteredBy]=A+B", "c"),
        ("find[enteredBy][$ne]=Trio", "bc"),
        ("find[enteredBy][$ne]=Trio&find[enteredBy][$ne]=A%20B", "b"),
        ("find%5BenteredBy%5D%5B%24eq%5D=Trio", "a"),
        ("find[carbs][$in][]=9&find[carbs][$in][]=45", "ab"),
        ("find[carbs][$nin][0]=9&find[carbs][$nin][1]=45", "c"),
        ("find[pump.on]=true", "b"),
        ("find[tags][$ne]=y", "ab"),
        ("find[$or][0][carbs]=9&find[$or][1][tags]=x", "ac"),
        ("find[$or][0][carbs]=9&find[$or][0][id]=8&find[$or][1][carbs]=45", "b"),
        ("find[$or][0][carbs]=9&find[$or][1][carbs]=45&find[id]=7", "a"),
        ("find[created_at][$gte]=2026-03-15T12:00:00%2B01:00", "bc"),
        ("find[created_at][$gte]=2026-03-15T12:00:00+01:00", "bc"),
        ("find[created_at][$lte]=2026-03-15+06:00:00.000-0500", "ab"),
        ("find[created_at][$gt]=2026-03-15+11:00", "c"),
        ("find[created_at]=2026-03-15T11:00:00Z", "b"),
        ("find[created_at][$lt]=1773572400000", "a"),
        ("find[created_at][$gte]=2026-03-15", "abc"),
    ],
)
def test_a_filter_matches_just_what_it_says(query, names):
    wanted = parse_filter(parse_qsl(query))
    assert "".join(name for name, record in RECORDS.items() if wanted.matches(record)) == names


def test_time_bounds_hold_at_their_edges_and_across_alternatives(app):
    minutes = {3_000: 130, 720: 120, 360: 110, 0: 100}
    app.ok("POST", "entries", [app.entry(*each) for each in minutes.items()])
    app.ok("POST", "treatments", [app.treatment(ago, carbs=n) for ago, n in minutes.items()])
    for query, values in {
        f"find[T][$gte]={app.time(720)}&find[T][$lte]={app.time(360)}": [110, 120],
        f"find[T][$gt]={app.time(720)}&find[T][$lt]={app.time(0)}": [110],
        f"find[$or][0][T]={app.time(0)}&find[$or][1][T][$lt]={app.time(720)}": [100, 130],
        f"find[T][$lte]={app.time(1)}&count=1": [110],
        "find[T][$gte]=2030-01-01": [],
        "find[T][$lte]=0001-01-01": [],
    }.items():
        assert app.sgvs("entries?" + query.replace("[T]", "[dateString]")) == values
        found = app.ok("GET", "treatments?" + query.replace("[T]", "[created_at]"))
        assert [each["carbs"] for each in found] == values


def test_what_is_not_understood_is_refused_and_deletes_nothing(app):
    app.ok("POST", "entries", app.entry(0, 100))
    app.ok("POST", "treatments", app.treatment(0, carbs=5))
    paths = [f"{name}?{query}" for name in ("entries", "treatments") for query in NOT_UNDERSTOOD]
    paths += ["entries?find[noise][$ne]=4", "entries?find[id]=x", "entries/sgv.csv"]
    calls = [(method, path) for method in ("GET", "DELETE") for path in paths]
    calls += [("DELETE", path) for path in ("entries", "entries/sgv", "treatments.json?count=1")]
    calls += [("GET", f"entries?count={count}") for count in (-1, "x", 10**30)]

    statuses = {call: app.request(*call).status_code for call in calls}

    assert statuses == dict.fromkeys(calls, 422)
    assert (app.sgvs(), app.events()) == ([100], [("carbs", 5)])
    refusal = app.get("entries?find[noise]=1").json()
    assert refusal["description"].startswith("find[noise]: not kept")
