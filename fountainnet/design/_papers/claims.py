"""What a paper says, beside what was found."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

from fountainnet.design._estimate import Estimate

Verdict = bool | None  # None: the confidence intervals allow either
Value = Estimate | float

_VERDICTS = {True: "holds", False: "does not hold", None: "inconclusive"}


@dataclass(frozen=True)
class Claim:
    statement: str
    paper_value: str
    our_value: str
    holds: Verdict

    def as_row(self) -> dict[str, str]:
        return {
            "claim": self.statement,
            "paper_value": self.paper_value,
            "our_value": self.our_value,
            "verdict": _VERDICTS[self.holds],
        }


def _interval(value: Value) -> Estimate:
    return value if isinstance(value, Estimate) else Estimate(value, value, value)


def listed(*values: Value) -> str:
    return ", ".join(f"{_interval(value).mean:.4g}" for value in values)


def below(lower: Value, higher: Value) -> Verdict:
    low, high = _interval(lower), _interval(higher)
    return True if low.high < high.low else False if low.low >= high.high else None


def every(verdicts: Iterable[Verdict]) -> Verdict:
    found = set(verdicts)
    return False if False in found else None if None in found else True


def equals(statement: str, printed: float, ours: Value, within: float) -> Claim:
    holds = every([below(printed - within, ours), below(ours, printed + within)])
    return Claim(statement, f"{printed:g} ± {within:g}", listed(ours), holds)


def falls(statement: str, values: Sequence[Value], paper_value: str = "in falling order") -> Claim:
    holds = every(below(after, before) for before, after in pairwise(values))
    return Claim(statement, paper_value, listed(*values), holds)


def beats(statement: str, winner: Value, others: Sequence[Value]) -> Claim:
    holds = every(below(winner, other) for other in others)
    return Claim(statement, "lower", f"{listed(winner)} against {listed(*others)}", holds)


def at_most(statement: str, limit: float, *values: Value) -> Claim:
    holds = every(below(value, limit) for value in values)
    return Claim(statement, f"read as below {limit:.3g}", listed(*values), holds)


def at_least(statement: str, limit: float, *values: Value) -> Claim:
    holds = every(below(limit, value) for value in values)
    return Claim(statement, f"read as above {limit:.3g}", listed(*values), holds)
