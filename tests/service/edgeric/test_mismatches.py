"""A gNB that is not set up as the command was told comes to no harm, and the warning names the cause."""

import pytest

from tests.gnb import Gnb, Ue
from tests.service.edgeric.driving import driven, fading, stock

CHOOSING = {"lag_ms": 4, "choose_level": True}


@pytest.mark.parametrize("rates", ["cqi", "cqi-256qam"])
@pytest.mark.parametrize("table", ["qam64", "qam256"])
def test_no_reserved_mcs_is_sent_under_either_table(table, rates):
    """The stand-in asserts on one, as the gNB does. A user that reports too low is sent above its CQI."""
    gnb = Gnb([Ue(15), Ue(15, bias=-1)], table=table)
    _, warnings = driven(gnb, 600, link=CHOOSING, rates=rates)
    assert gnb.rates().sum() > 0.85 * stock(Gnb([Ue(15)], table=table), 600).rates().sum()
    told_too_little = (table, rates) == ("qam256", "cqi")
    assert ["--rates cqi-256qam" in each for each in warnings] == [True] * told_too_little


@pytest.mark.parametrize(("cells", "lag"), [(2, 1), (2, 2), (3, 2)])
def test_a_gnb_with_several_cells_is_named_as_such_and_keeps_its_band_full(cells, lag):
    gnb = Gnb([Ue(10, cell=n % cells) for n in range(6)], lag=lag)
    _, warnings = driven(gnb, 3000)
    assert {("several cells" in each, "pf_sched" in each) for each in warnings} == {(True, False)}
    assert gnb.used() > 0.85


def test_shorter_slots_than_the_cells_are_warned_of_once_and_it_goes_on():
    cell, (warning,) = driven(gnb := Gnb(fading(2), slot_ms=0.5), 1100)
    assert ("slot_ms" in warning, cell.cell()["last_slot"]) == (True, gnb.slot)
    assert driven(Gnb(fading(2), slot_ms=0.5), 600, slot_ms=0.5)[1] == []
