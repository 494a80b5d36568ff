"""Units of length, as the file formats spell them."""

# The power of ten of each SI prefix.
_LARGE = ("kilo", "mega", "giga", "tera", "peta", "exa", "zetta", "yotta")
_SMALL = ("milli", "micro", "nano", "pico", "femto", "atto", "zepto", "yocto")
_POWERS = {"hecto": 2, "": 0, "deci": -1, "centi": -2}
_POWERS |= {prefix: 3 * k for k, prefix in enumerate(_LARGE, 1)}
_POWERS |= {prefix: -3 * k for k, prefix in enumerate(_SMALL, 1)}

# The length of each unit by its symbol, and the symbol for each other spelling.
_MICRONS = {"Å": 1e-4, "in": 25400.0, "ft": 304800.0, "yd": 914400.0, "mi": 1609344e3}
_MICRONS |= {"pc": 3.0856775814913673e22}
_SYMBOLS = {"angstrom": "Å", "inch": "in", "foot": "ft", "yard": "yd", "mile": "mi", "parsec": "pc"}
for _name in ("um", "\N{GREEK SMALL LETTER MU}m", "\\u00B5m", "\\u00b5m", "micron", "microns"):
    _SYMBOLS[_name] = "µm"
for _prefix, _power in _POWERS.items():
    # A prefix's symbol is its initial, which is a capital from mega upwards.
    _initial = "µ" if _prefix == "micro" else _prefix[:1].upper() if _power > 3 else _prefix[:1]
    _SYMBOLS[f"{_prefix}meter"] = _SYMBOLS[f"{_prefix}metre"] = f"{_initial}m"
    _MICRONS[f"{_initial}m"] = 10.0 ** (_power + 6)


def symbol(unit: str | None) -> str | None:
    """OME-XML's symbol for a known unit, and any other as it is."""
    return _SYMBOLS.get(unit or "", unit)


def is_length(unit: str | None) -> bool:
    return symbol(unit) in _MICRONS


def ratio(unit: str | None, common: str | None) -> float:
    """How many of `common` make one `unit`. A unit that is not known is taken for the other."""
    own, other = (_MICRONS.get(symbol(name) or "") for name in (unit, common))
    return own / other if own and other else 1.0
