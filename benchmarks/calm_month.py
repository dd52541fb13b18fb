"""False alarms of the feedback in a calm, noisy month: `python -m benchmarks.calm_month [SITE ...]`.

Each site has a meter on every use and every utility, 1% of meter noise and a ten-minute response. It runs
once as its file says, and once with figures off by up to 10%. No meter fails, so any alarm is false.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import sys
from unittest import mock

from models.operation.feedback.loop import Feedback
from models.study.compare import Study
from models.study.scenario import Scenario
from tests.support.cases import case_site
from tests.support.wrong_files import metered, trips

MONTH = {"start": "2027-01-04T00:00", "hours": 720, "meter_noise": 0.01, "response_minutes": 10}
PLANTS = {"true file": {}, "wrong file": {"errors": {"utilities": 0.1, "inputs": 0.03}}}


def alarms(site, keys):
    """The alarms that stood after any sample, the number of samples, and the run."""
    seen, samples, observe = set(), [], Feedback.observe

    def watched(feedback, sample):
        news = observe(feedback, sample)
        samples.append(news)
        seen.update(feedback.failed_meters(), feedback.squeezed())
        seen.update(figure.key for figure in feedback.figures() if figure.at_bound)
        return news

    with mock.patch.object(Feedback, "observe", watched):
        run = Study(site).run(Scenario.parse(MONTH | keys, "", site=site))
    return sorted(seen), len(samples), run


def main():
    for name in sys.argv[1:] or ["utility-site/economic.toml", "site-10/site.toml"]:
        for plant, keys in PLANTS.items():
            seen, samples, run = alarms(metered(case_site(name), "both"), keys)
            verdict = f"MISSED: {seen}" if seen else "met"
            print(
                f"{name}, {plant}: {len(seen)} alarms and {trips(run)} trips in {samples} samples, {verdict}"
            )


if __name__ == "__main__":
    main()
