"""Site files with meters added, and the true file of a plant that differs from its own."""

from agent.files.site import SiteFile
from models.site import Site

METERS = ["each use", "each utility", "none"]


def _data(site):
    return site.model_dump(exclude_unset=True, include=set(Site.model_fields))


def _parsed(data, like):
    site = SiteFile.parse(data | {"series": {name: {} for name in like.series}}, "site")
    site.series.update(like.series)
    return site


def _activities(data):
    for name, area in data["areas"].items():
        yield from ((name, table) for table in (area, *area.get("routes", {}).values()))


def metered(site, kind):
    """`kind` is one of METERS, or "both"."""
    data, tags = _data(site), (f"ns=2;s=FI{n}" for n in range(10_000))
    for name, utility in site.utilities.items():
        if kind in ("each utility", "both") and utility.kind == "continuous":
            data["utilities"][name]["flow_tag"] = next(tags)
    for _, table in _activities(data) if kind in ("each use", "both") else ():
        for use in table.get("utilities", {}).values():
            use["flow_tag"] = next(tags)
    return _parsed(data, site)


def true_file(site, errors):
    """`site` with the factors of `errors` written into its figures."""
    data = _data(site)
    for name, table in _activities(data):
        for key, factor in errors.factors.get(name, {}).items():
            side, _, commodity = key.partition(".")
            if isinstance(term := table.get(side, {}).get(commodity), dict):
                term |= {part: factor * term[part] for part in ("per_unit", "fixed", "idle") if part in term}
            elif term is not None:
                table[side][commodity] = factor * term
    return _parsed(data, site)


def trips(run):
    return int(run.steps.tripped.sum())
