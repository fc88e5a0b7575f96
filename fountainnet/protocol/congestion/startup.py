"""Where the rate begins, and how it grows until the first alarm."""

from fountainnet.protocol.congestion.alarms import Gauge
from fountainnet.protocol.congestion.path import SHORTEST_ROUND, Round

FIRST_DATAGRAMS = 2  # what the shortest queues take
# Each round trip, where BBR has 2.77. On a short path it is each round, and checked a round late.
GAIN, _SHORT_PATH_GAIN = 3.0, 2.5
CREDIBLE_LOSS = 0.3  # more is not taken for random before a trial
# The most to start at, in datagrams: a round trip, and a second. A short path soon shows a mistake.
_BOLDEST_WINDOW, _BOLDEST_RATES = 64, (850, 8500)
FASTEST_START = _BOLDEST_RATES[1]
_OWN_PACE = 2.5e6  # bytes a second; offers leave little faster than this, so it shows no limit


def timid_rate(trip: float, size: int) -> float:
    return min(2 * FIRST_DATAGRAMS / trip, _BOLDEST_RATES[0]) * size


def bold_rate(pace: float, trip: float, size: int) -> float:
    """For a path that has carried a few datagrams at this pace."""
    least, most = _BOLDEST_RATES
    boldest = min(max(_BOLDEST_WINDOW / trip, least), most) * size
    return min(pace, boldest) if pace < _OWN_PACE else boldest


def first_window(rate: float, trip: float) -> float:
    """Enough to keep that rate up until it can be judged."""
    return 2 * rate * (trip + 2 * SHORTEST_ROUND)


def next_rate(gauge: Gauge, round: Round) -> float:
    if gauge.holds_back(round):
        return 0.0
    gain = GAIN if gauge.path.base > SHORTEST_ROUND else _SHORT_PATH_GAIN
    credible = min(max(gauge.path.loss.random.share, CREDIBLE_LOSS), 0.99)
    return gain * min(round.carried, round.tally.delivered / (1 - credible))
