import numpy as np
import pytest

from glucast_training.evaluation import clinical


def zone(grid, reference, estimate):
    return clinical.ZONES[clinical.GRIDS[grid](np.array([reference]), np.array([estimate]))[0]]


@pytest.mark.parametrize(
    ("grid", "points"),
    [
        ("Clarke", {"A": [(100, 120), (40, 69)], "B": [(100, 121), (70, 100), (240, 100)]}),
        ("Clarke", {"C": [(170, 55), (80, 191)], "D": [(50, 70), (241, 179)]}),
        ("Clarke", {"E": [(70, 180), (180, 70)]}),
        ("Parkes", {"A": [(140, 170), (170, 145), (50, 10), (600, 600)], "E": [(35, 156)]}),
        ("Parkes", {"B": [(140, 171), (171, 145), (51, 10)], "C": [(70, 111), (261, 130)]}),
        ("Parkes", {"D": [(80, 216), (251, 40), (600, 39)]}),
        ("DTS", {"A": [(40, 60), (62, 40), (200, 240), (200, 161)], "B": [(40, 61), (200, 159)]}),
        ("DTS", {"C": [(40, 87), (98, 40)], "D": [(40, 125), (154, 40)]}),
        ("DTS", {"E": [(40, 180), (239, 40), (100, 360)]}),
    ],
)
def test_points_beside_a_boundary_fall_in_their_zone(grid, points):
    for expected, pairs in points.items():
        assert [zone(grid, *pair) for pair in pairs] == [expected] * len(pairs)


@pytest.mark.parametrize(
    ("reference", "estimate", "penalty"),
    [(50, 70, 2.5), (70, 75, 1.375), (300, 250, 2), (70, 50, 1), (50, 52.5, 1 + 1.5 * 0.09375)],
)
def test_gmse_penalises_missed_lows_and_highs(reference, estimate, penalty):
    assert clinical.gmse_penalty(np.array(reference), np.array(estimate)) == pytest.approx(penalty)


def test_surveillance_risk_is_interpolated_and_absolute(tmp_path):
    reference, estimate = np.mgrid[:601, :601]
    np.savetxt(tmp_path / "grid.csv", reference - 2 * estimate, "%d", ",", encoding="utf-8-sig")
    table = clinical.read_risk_table(tmp_path / "grid.csv")
    risks = clinical.surveillance_risk(table, np.array([50.5, 700]), np.array([120.5, 100]))
    assert risks == pytest.approx([190.5, 400])


@pytest.mark.parametrize("name", ["grid.csv", "grid.csv.gz"])
@pytest.mark.parametrize("content", [b"", b"1,2\n3,4\n", b"ref,est\n", b"\xff\xfe\x00"])
def test_a_file_that_is_no_risk_table_is_refused(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(clinical.RiskTableError, match="601 rows"):
        clinical.read_risk_table(tmp_path / name)


def test_the_published_risk_table_is_read_with_references_as_rows(reference_dir):
    path = reference_dir / "data" / "seg_risk_601x601.csv.gz"
    risk = clinical.surveillance_risk(clinical.read_risk_table(path), [50], [120])
    assert risk == pytest.approx([2.1298], abs=1e-4)
