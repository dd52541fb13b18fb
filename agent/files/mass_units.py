"""The units of mass that files may use."""

# "ton" is left out: it is 907, 1,000 or 1,016 kg, by country.
_SPELLINGS = {
    0.001: "g, gram, grams",
    1.0: "kg, kgs, kgm, kilo, kilos, kilogram, kilograms, kilogramm, кг, 公斤, 千克",
    1000.0: "t, to, mt, te, tne, tonne, tonnes, tonnen, metric ton, metric tons, т, 吨",
    1e6: "kt",
    0.45359237: "lb, lbs, lbr, pound, pounds",
}
KILOGRAMS = {name: size for size, names in _SPELLINGS.items() for name in names.split(", ")}
"""By each unit's name in lower case."""
