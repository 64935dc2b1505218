import numpy as np
import pytest

from gpenkf_nb.housing.region import choose_region
from gpenkf_nb.postcodes.land import ENGLAND_AND_WALES

COUNTRY = np.array(ENGLAND_AND_WALES, float).tolist()


def sales(side, count=3000, corner=(451_300, 202_300), seed=0):
    return corner + np.random.default_rng(seed).uniform(0, side, (count, 2))


def outside(places, region):
    low, high = np.transpose(region.bounds)
    return int(((places < low) | (places > high)).any(axis=1).sum())


@pytest.mark.parametrize(("side", "resolution"), [(0, 100), (300, 100), (6e3, 100), (45e3, 250)])
def test_a_town_or_city_gets_round_bounds_close_to_its_sales(side, resolution):
    region = choose_region([sales(side)])
    assert region.resolution == resolution
    assert outside(sales(side), region) == 0
    assert np.ptp(region.bounds, axis=1).max() <= 1.3 * side + 1000
    assert not np.any(np.array(region.bounds) % 1000)


@pytest.mark.parametrize("count", [300, 50_000])
def test_national_sales_get_the_national_grid(count):
    assert choose_region([sales(450e3, count, (180e3, 60e3))]) == (COUNTRY, 1000)


def test_a_few_strays_do_not_stretch_the_bounds_but_a_second_town_does():
    town, strays = sales(6e3), np.array([[425e3, 564e3], [530e3, 180e3], [170e3, 40e3]])
    assert choose_region([town, strays]) == choose_region([town])
    other = sales(2e3, 200, (480e3, 230e3))
    assert outside(other, choose_region([town, other])) == 0


def test_another_month_seldom_moves_the_bounds():
    corners = np.random.default_rng(0).uniform(200e3, 400e3, (20, 2))
    towns = [sales(6e3, 1000, corner, seed) for seed, corner in enumerate(corners)]
    assert sum(choose_region([town[:-30]]) != choose_region([town]) for town in towns) <= 1


def test_numbers_are_kept_and_null_is_the_country():
    london = [[503e3, 562e3], [155e3, 201e3]]
    assert choose_region([sales(6e3)], london) == (london, 250)
    assert choose_region([sales(6e3)], None) == (COUNTRY, 1000)
    coarse = choose_region([sales(300)], resolution=2000)
    assert coarse.resolution == 2000
    assert np.ptp(coarse.bounds, axis=1).min() >= 8000
