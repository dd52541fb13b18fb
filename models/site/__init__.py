"""A site as the mathematics sees it: utilities, products, areas, limits and planned maintenance.

Amounts are in the site's mass unit, rates in that unit per hour, margins in its currency per mass unit.
"""

from models.site.areas import Area, Flow, Route, Term, as_term
from models.site.commodities import WEEKDAYS, Commodity, Header, Product, Purchase, Sale, Tank, Utility
from models.site.site import Maintenance, Site

__all__ = [
    "WEEKDAYS",
    "Area",
    "Commodity",
    "Flow",
    "Header",
    "Maintenance",
    "Product",
    "Purchase",
    "Route",
    "Sale",
    "Site",
    "Tank",
    "Term",
    "Utility",
    "as_term",
]
