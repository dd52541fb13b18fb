"""The plant is the generator's, and its true figures are the expected values."""

from collections import Counter

import numpy as np
import pytest
from scipy.optimize import least_squares

from agent.files.site import SiteFile
from models.fit.fitting import fit_site
from models.fit.history import gather
from models.fit.regression import regress
from models.fit.result import Finding
from models.fit.samples import Flaw, Samples
from tests.support.historian import START, drifting, history_of, is_own_meter, run_plant, wandering
from tests.support.sites import SMALL, merged, small_site

FILED = merged(
    SMALL,
    {
        "utilities": {"steam": {"capacity": 40, "curve": [[8, 0], [12, 1]]}},
        "products": {"base": {"tank": {"min": 0, "max": 400}}},
    },
)
TRUE = {
    "maker": {"utilities": {"steam": 1.1}},
    "user": {"inputs": {"base": 1.04}, "utilities": {"steam": 3.6}},
}
SITE, PLANT = small_site(**FILED), small_site(**merged(FILED, {"areas": TRUE}))
OWN, TOTAL = "areas.user.utilities.steam.flow", "utilities.steam.flow"
STEP, HOURS = 900, 720
CLOCK = np.arange(HOURS * 4) / 4


def moving(seed=0):
    random = np.random.default_rng([seed, 1])
    return {
        "maker": wandering(random, len(CLOCK), 0.25, 6, 10),
        "user": wandering(random, len(CLOCK), 0.25, 2.5, 5),
    }


def month(plant=PLANT, seed=0, rates=None, **options):
    return run_plant(plant, seed, step=STEP, rates=rates or moving(seed), **options)


def fitted(run, site=SITE, own_meters=True):
    fit = fit_site(history_of(site, run, lambda signal: own_meters or not is_own_meter(signal)))
    return {(one.term.area, one.term.name): one for one in fit.terms} | {
        ".".join(f.key): f for f in fit.figures
    }


def test_the_regression_is_hubers():
    random = np.random.default_rng(0)
    x = np.column_stack([random.uniform(1, 5, 500), np.ones(500)])
    y = x @ [3, 2] + random.uniform(-1, 1, 500) ** 3 / 5 + random.normal(size=500) / 10
    fit = regress(x, y, np.ones(500), 0.0)
    scale = 1.345 * 1.4826 * np.median(np.abs(fit.residuals))
    assert fit.coefficients == pytest.approx(
        least_squares(lambda b: x @ b - y, [0, 0], loss="huber", f_scale=scale).x, rel=1e-4
    )


@pytest.mark.parametrize("own_meters", [True, False])
def test_use_and_yield_are_recovered(own_meters):
    found = fitted(month(), own_meters=own_meters)
    for key, truth in {("maker", "steam"): 1.1, ("user", "steam"): 3.6, ("user", "base"): 1.04}.items():
        assert found[key].used
        assert (found[key].per_unit, found[key].fixed) == (pytest.approx(truth, rel=0.01), 0)
    assert found["products.base.tank.level_noise"].measured == pytest.approx(0.4, rel=0.05)


def test_a_base_load_a_fixed_use_and_an_idle_use_are_found():
    changes = {
        "utilities": {"steam": {"demand": 3}},
        "areas": {"user": {"utilities": {"steam": {"per_unit": 3.6, "fixed": 2, "idle": 1.5}}}},
    }
    rates = moving()
    rates["user"] *= CLOCK % 120 < 100
    run = month(small_site(**merged(merged(FILED, {"areas": TRUE}), changes)), rates=rates, noise=0.004)
    found = fitted(run)
    term = found["user", "steam"]
    assert (term.per_unit, term.fixed, term.idle) == pytest.approx((3.6, 2, 1.5), rel=0.03)
    del run.signals["areas.maker.utilities.steam.flow"]
    base = fitted(run)["utilities.steam.demand"]
    assert (base.used, base.measured) == (True, pytest.approx(3, rel=0.03))


@pytest.mark.parametrize("one_step_test", [False, True])
def test_intervals_cover_the_truth_though_the_errors_last_for_hours(one_step_test):
    """Intervals that took the hours for independent would cover about half."""
    covered = []
    for seed in range(100):
        random = np.random.default_rng(seed)
        rate = (
            5.0 - 2 * (np.arange(HOURS) // 10 == 31) if one_step_test else wandering(random, HOURS, 1, 2.5, 5)
        )
        x = np.column_stack([rate, np.ones(HOURS)])
        fit = regress(x, 3.6 * rate + 0.2 * drifting(random, HOURS, 1, 6), np.ones(HOURS), 0.0)
        covered.append(abs(fit.coefficients[0] - 3.6) <= fit.half_widths[0])
    assert 0.89 <= np.mean(covered) <= 0.99


def test_noise_on_the_rate_does_not_push_the_truth_out_of_the_interval():
    run = run_plant(
        PLANT, 0, step=3600, rates={name: rate[::4] for name, rate in moving().items()}, noise=0.04
    )
    low, high = fitted(run)["user", "steam"].interval
    assert np.polyfit(run.signals["areas.user.rate"], run.signals[OWN], 1)[0] < 3.5
    assert low < 3.6 < high


def test_spikes_and_a_meter_that_dies_or_freezes_do_not_move_the_fit():
    run, random = month(), np.random.default_rng(1)
    meter, rate = run.signals[OWN], run.signals["areas.user.rate"]
    meter[random.random(len(meter)) < 0.02] *= 3
    meter[200:700], meter[1500:2100], meter[2500] = 0, meter[1500], 5.6e30
    rate[random.random(len(rate)) < 0.01] = 40
    assert fitted(run)["user", "steam"].per_unit == pytest.approx(3.6, rel=0.01)
    flaws = history_of(SITE, run).tags[OWN].flaws
    assert (flaws[Flaw.FROZEN], flaws[Flaw.ABSURD]) == (600, 1)


@pytest.mark.parametrize("noise", [0, 0.01])
def test_areas_that_move_together_keep_the_files_figures(noise):
    rates = moving()
    found = fitted(
        month(rates={"maker": 2 * rates["user"], "user": rates["user"]}, noise=noise), own_meters=False
    )
    user = found["user", "steam"]
    assert (user.finding, user.others, user.per_unit) == (Finding.TOGETHER, ("maker",), 4)
    assert not found["maker", "steam"].used
    assert not found["utilities.steam.demand"].used


def test_the_quieter_of_two_rates_that_move_together_is_not_given_the_use_of_both():
    rate = moving()["user"]
    run = month(rates={"maker": 2 * rate, "user": rate}, noise=0.001)
    run.signals["areas.maker.rate"] *= np.random.default_rng(0).normal(1, 0.04, len(CLOCK))
    assert not fitted(run, own_meters=False)["user", "steam"].used


def test_a_rate_that_never_moves_leaves_the_others_term_to_be_found():
    found = fitted(month(rates=moving() | {"maker": np.full(len(CLOCK), 9.0)}), own_meters=False)
    assert found["maker", "steam"].finding is Finding.STEADY_RATE
    assert found["user", "steam"].per_unit == pytest.approx(3.6, rel=0.01)


def test_a_meter_that_only_shows_running_or_stopped_is_refused_and_the_total_meter_used():
    rates = moving()
    rates["user"] *= CLOCK % 120 < 80
    run = month(rates=rates)
    run.signals[OWN] = (rates["user"] > 0) * np.random.default_rng(0).normal(15, 0.3, len(CLOCK))
    assert fitted(run)["user", "steam"].per_unit == pytest.approx(3.6, rel=0.01)
    del run.signals[TOTAL]
    user = fitted(run)["user", "steam"]
    assert (user.finding, user.per_unit) == (Finding.NO_RESPONSE, 4)


def test_shortages_are_left_out_where_the_meter_then_shows_the_supply():
    run, short = month(), CLOCK % 48 < 20
    run.signals[TOTAL] = np.where(short, np.minimum(run.signals[TOTAL], 20), run.signals[TOTAL])
    run.signals["utilities.steam.signal"][short] = 10
    assert fitted(run, own_meters=False)["user", "steam"].per_unit == pytest.approx(3.6, rel=0.01)


def test_shortages_count_where_the_rates_move_in_no_other_hours():
    steady = {"maker": np.full(len(CLOCK), 10.0), "user": np.full(len(CLOCK), 5.0)}
    cuts = [("steam", 50 + 110 * n, 8, 0.4 + 0.04 * n) for n in range(6)]
    for count in (6, 1):
        user = fitted(month(rates=steady, shortages=cuts[:count]))["user", "steam"]
        assert (user.used, user.per_unit) == (True, pytest.approx(3.6, rel=0.01))


def test_one_rate_settles_a_use_only_if_the_file_has_it_in_proportion():
    run = month(rates={"maker": np.full(len(CLOCK), 10.0), "user": np.full(len(CLOCK), 5.0)})
    assert fitted(run)["user", "steam"].per_unit == pytest.approx(3.6, rel=0.003)
    with_fixed = merged(FILED, {"areas": {"user": {"utilities": {"steam": {"per_unit": 3, "fixed": 5}}}}})
    user = fitted(run, small_site(**with_fixed))["user", "steam"]
    assert (user.finding, user.per_unit) == (Finding.STEADY_RATE, 3)
    assert user.excess == pytest.approx(18 / 20 - 1, abs=0.005)


def test_a_meter_or_a_rate_in_another_unit_changes_no_figure():
    run = month()
    run.signals[OWN] *= 1000
    assert fitted(run)["user", "steam"].per_unit == pytest.approx(3.6, rel=0.01)  # from the total meter
    run.signals[TOTAL] *= 1000
    user = fitted(run)["user", "steam"]
    assert (user.finding, user.per_unit) == (Finding.WRONG_SCALE, 4)
    run = month()
    run.signals["areas.maker.rate"] *= 24
    found = fitted(run, own_meters=False)
    assert {found[key].finding for key in (("maker", "steam"), ("user", "base"))} == {Finding.WRONG_SCALE}


def test_a_daily_meter_is_fitted_to_whole_days():
    run = month()
    daily = run.signals[OWN][24:-72].reshape(-1, 96).mean(axis=1)
    samples = [
        Samples(OWN, OWN, run.times[24:-72:96], daily),
        Samples("areas.user.rate", "", run.times, run.rates["user"]),
    ]
    user = fit_site(gather(SITE, samples, 2, START, START + HOURS * 3600)).terms[-1]
    assert (user.used, user.per_unit) == (True, pytest.approx(3.6, rel=0.005))


def test_a_balance_names_the_signal_that_it_lacks():
    run = month()
    del run.signals["products.base.sales"]
    base = fitted(run, own_meters=False)["user", "base"]
    assert (base.finding, base.others) == (Finding.MISSING, ("products.base.sales",))


def test_limits_are_widened_but_never_narrowed_and_noise_is_measured():
    random = np.random.default_rng(0)
    rates = {"maker": np.where(CLOCK % 200 < 100, 11.0, 7.0), "user": np.where(CLOCK % 40 < 20, 2.5, 4.5)}
    rates["maker"] += np.repeat(random.normal(0, 0.1, HOURS), 4)
    found = fitted(month(rates=rates, noise=0.004))
    seen = {key: (figure.used, figure.measured) for key, figure in found.items() if isinstance(key, str)}
    assert seen["areas.maker.max_rate"] == (True, pytest.approx(11, rel=0.02))
    assert seen["areas.maker.min_rate"] == (False, pytest.approx(7, rel=0.03))
    assert seen["areas.user.max_rate"] == (False, pytest.approx(4.5, rel=0.01))
    assert seen["areas.user.max_step"] == (True, pytest.approx(2, rel=0.01))
    assert seen["areas.maker.rate_noise"] == (True, pytest.approx(0.1, rel=0.08))


@pytest.mark.parametrize("shown_by", ["meter", "setpoints", "throttled rates", "shed load"])
def test_a_headers_gain_is_found_from_its_sags(shown_by):
    site = small_site(utilities={"steam": {"header": {"normal": 12, "deadband": 0.1, "gain": 10}}})
    into, random = CLOCK % 100 - 50, np.random.default_rng(0)
    missing = np.where((into >= 0) & (into < 4), 3 + CLOCK // 100 / 2, 0.0)
    shed = np.where((into >= 2) & (into < 4) & (shown_by == "shed load"), 2.0, 0.0)
    asked, noisy = np.full(len(CLOCK), 5.0), lambda values: values + random.normal(0, 0.005, len(CLOCK))
    signals = {
        "utilities.steam.signal": noisy(12 - (missing - shed) / 6),
        "areas.maker.rate": noisy(2 * asked),
    }
    signals["areas.user.rate"] = noisy(
        asked - (missing if shown_by in ("setpoints", "throttled rates") else shed) / 4
    )
    signals |= {"meter": {TOTAL: noisy(30 - missing)}, "setpoints": {"areas.user.setpoint": asked}}.get(
        shown_by, {}
    )
    samples = [Samples(name, name, START + 3600 * CLOCK, values) for name, values in signals.items()]
    figures = fit_site(gather(site, samples, 4, START, START + HOURS * 3600)).figures
    (gain,) = (figure for figure in figures if figure.key[-1] == "gain")
    assert (gain.used, gain.measured) == (True, pytest.approx(6, rel=0.03))


def test_a_boiler_house_with_routes_waste_heat_and_a_co_product():
    tank = {"max": 1000}
    routes = {"light": {"outputs": {"gas": 0.3}}, "heavy": {"outputs": {"gas": 0.1}}}
    data = {
        "site": SMALL["site"],
        "utilities": {"steam": {}, "fuel": {"buy": {"price": 30}}},
        "products": {"oil": {"margin": 5}, "gas": {"margin": 1, "tank": tank}},
        "areas": {
            "boiler": {"outputs": {"steam": 1}, "max_rate": 40, "utilities": {"fuel": 0.8}},
            "cracker": {
                "product": "oil",
                "max_rate": 20,
                "outputs": {"steam": 0.5},
                "utilities": {"steam": 2},
                "routes": routes,
            },
        },
    }
    random = np.random.default_rng(0)
    light, heavy = (wandering(random, len(CLOCK), 0.25, 3, 9) for _ in range(2))
    boiler, gas = (2.1 - 0.45) * (light + heavy), 0.33 * light + 0.12 * heavy
    signals = {
        "areas.boiler.rate": boiler,
        "areas.cracker.routes.light.rate": light,
        "areas.cracker.routes.heavy.rate": heavy,
        "utilities.fuel.flow": 0.85 * boiler,
        "utilities.steam.flow": 2.1 * (light + heavy),
        "products.gas.sales": np.full(len(CLOCK), 2.7),
        "products.gas.level": 500 + (np.cumsum(gas - 2.7) - (gas - 2.7)) / 4,
    }
    samples = [
        Samples(
            name,
            name,
            START + 3600 * CLOCK,
            values * random.normal(1, 1e-4 if "level" in name else 0.003, len(CLOCK)),
        )
        for name, values in signals.items()
    ]
    fit = fit_site(gather(SiteFile.parse(data, "site"), samples, 7, START, START + HOURS * 3600))
    assert {one.term.key[1:]: one.per_unit for one in fit.terms} == pytest.approx(
        {
            ("boiler", "utilities", "fuel"): 0.85,
            ("cracker", "outputs", "steam"): 0.45,
            ("cracker", "utilities", "steam"): 2.1,
            ("cracker", "routes", "light", "outputs", "gas"): 0.33,
            ("cracker", "routes", "heavy", "outputs", "gas"): 0.12,
        },
        rel=0.02,
    )


def test_a_value_that_stands_for_days_between_two_bad_marks_is_usable():
    times, values = START + 3600 * np.array([0, 1, 99.0]), np.array([np.nan, 0, np.nan])
    still = Samples("areas.user.rate", "", times, values, Counter({Flaw.QUALITY: 2}), on_change=True)
    assert gather(SITE, [still], 1, START, START + 100 * 3600).tags[still.signal].usable == pytest.approx(
        0.98
    )


def test_a_compressed_value_holds_for_hours_but_a_missing_sample_is_a_gap():
    hours = np.array([0, 0.2, 1, 5, 5.5, 40])
    compressed = Samples("areas.user.rate", "", START + 3600 * hours, np.array([3, 4, 3, 4, 3, 4.0]))
    sampled = Samples(
        "areas.maker.rate", "", START + 3600 * np.delete(np.arange(41.0), [7, 8]), np.full(39, 5.0)
    )
    tags = gather(SITE, [compressed, sampled], 2, START, START + 41 * 3600).tags
    assert (tags["areas.user.rate"].hours, tags["areas.maker.rate"].hours) == (5.5 + 8 + 1, 39)
