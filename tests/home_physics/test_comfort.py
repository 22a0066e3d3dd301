import pytest

from home_physics.comfort import band_c, iso_pmv, ppd, short_pmv


@pytest.mark.parametrize(
    ("air_c", "humidity", "clo", "vote", "dissatisfied"),
    [(22, 60, 0.5, -0.75, 17), (27, 60, 0.5, 0.77, 17), (19, 40, 1.0, -0.60, 13)],
)
def test_the_worked_examples_of_iso_7730(air_c, humidity, clo, vote, dissatisfied):
    assert iso_pmv(air_c, humidity, clo) == pytest.approx(vote, abs=0.02)
    assert ppd(vote) == pytest.approx(dissatisfied, abs=0.6)


@pytest.mark.parametrize("pmv", [iso_pmv, short_pmv])
def test_a_bands_edges_are_at_the_limit(pmv):
    assert [ppd(pmv(edge, 60, 0.5)) for edge in band_c(15, 60, 0.5, pmv)] == pytest.approx([15, 15], abs=0.001)


def test_a_band_is_never_unsafe_however_loose_the_limit_or_the_formula():
    assert ppd(short_pmv(14, 50, 1.5)) < 20
    assert band_c(20, 50, 1.5, short_pmv)[0] == pytest.approx(18)
    assert band_c(90, 50, 0.5, iso_pmv) == pytest.approx((18, 28))
