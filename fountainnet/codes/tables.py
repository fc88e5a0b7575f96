"""Degree tables that are the same at every k. docs/codes.md names their sources."""

from fountainnet._errors import UsageError

_FIBONACCI = (1, 2, 3, 5, 8, 13, 21, 34, 55, 89, 144, 233, 377)


def _column(*ten_thousandths: int) -> dict[int, float]:
    return {d: w / 10_000 for d, w in zip(_FIBONACCI, ten_thousandths, strict=False) if w}


# Made by the `fnet design optimize` command in docs/codes.md, as docs/examples/default.json.
DEFAULT = {
    1: 0.005256,
    2: 0.190496,
    3: 0.629074,
    5: 0.029298,
    13: 0.055415,
    34: 0.073456,
    233: 0.017005,
}
DEFAULT_TOURNAMENT = 3

# Table 1 of "Connection Choice Codes".
BDD = _column(1297, 2661, 3215, 770, 1245, 3, 196, 336, 154, 10, 1, 8, 104)
CDD1 = _column(636, 4261, 3586, 247, 472, 328, 291, 21, 0, 91, 43, 23)
CDD2 = _column(798, 3947, 2975, 1391, 27, 77, 556, 0, 18, 0, 211)
CDD3 = _column(1281, 2471, 4235, 770, 74, 656, 30, 75, 221, 53, 11, 122)

# Table 2 of "A Practical Optimization Framework for the Degree Distribution in LT Codes", by k.
OPTIMISED = {
    100: _column(601, 5120, 1134, 1269, 1095, 169, 0, 611),
    400: _column(265, 5285, 872, 2131, 69, 768, 0, 415, 5, 0, 190),
    700: _column(249, 4906, 1560, 1711, 202, 642, 312, 0, 280, 0, 0, 139),
    1000: _column(243, 4548, 2610, 53, 1755, 75, 1, 494, 0, 104, 7, 29, 81),
}

# Shokrollahi's table for k = 65,536. It counts on a precode to recover the last symbols.
RAPTOR = {
    1: 0.007969,
    2: 0.493570,
    3: 0.166220,
    4: 0.072646,
    5: 0.082558,
    8: 0.056058,
    9: 0.037229,
    19: 0.055590,
    65: 0.025023,
    66: 0.003135,
}


def optimised(k: int, *, table: float | None = None) -> dict[int, float]:
    """The table made for the nearest k, unless one is named."""
    if table is None:
        return OPTIMISED[min(OPTIMISED, key=lambda made_for: abs(made_for - k))]
    if table not in OPTIMISED:
        raise UsageError(f"opt's table is one of {', '.join(map(str, OPTIMISED))}, not {table:g}")
    return OPTIMISED[int(table)]
