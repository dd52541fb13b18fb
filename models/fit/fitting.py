"""Fit a whole site to its history."""

import numpy as np

from models.fit.flows import FlowFitter
from models.fit.header import header_gain
from models.fit.history import PlantHistory
from models.fit.operation import area_figures, level_figures
from models.fit.result import SiteFit
from models.fit.shortages import find_shortages
from models.fit.terms import site_terms


def fit_site(history: PlantHistory) -> SiteFit:
    site, terms = history.site, site_terms(history.site)
    short = {name: np.zeros(history.count, bool) for name in site.utilities}
    for shortage in find_shortages(history):
        # A maker's outage leaves the meters right, unless the header sags too.
        short[shortage.utility][shortage.first : shortage.end] |= shortage.area is None
    fitter = FlowFitter(history, terms, short)
    solved = list(fitter.solve_all())
    fits = [fit for fit in fitter.fits.values() if not fit.term.is_rate]
    figures = [one.base for one in solved if one.base is not None]
    for name, utility in site.utilities.items():
        users = [fit for fit in fitter.fits.values() if (fit.term.side, fit.term.name) == ("utilities", name)]
        if utility.header and (gain := header_gain(history, name, utility.header, users)):
            figures.append(gain)
    any_short = np.any([np.zeros(history.count, bool), *short.values()], axis=0)
    for name in site.areas:
        figures += area_figures(history, name, any_short)
    figures += level_figures(history)
    return SiteFit(fits, figures, [one.comparison for one in solved if one.comparison is not None])
