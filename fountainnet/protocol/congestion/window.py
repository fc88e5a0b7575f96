"""Bounds the bytes in flight, so that a wrong rate or a silent path costs only so much."""

from fountainnet.protocol.congestion.alarms import Gauge

_GAIN = 1.5  # over what the rate needs, as the rate and not the window is meant to rule
_STALLS = 0.02, 0.1  # the least and the most that a receiving host is allowed


def window(gauge: Gauge, report_interval: float) -> float:
    path = gauge.path
    stall = min(max(_STALLS[0], 1.5 * path.longest_gap), _STALLS[1])
    unreported = report_interval * (2 + 1.5 * path.missed_reports) + stall
    seconds = path.resting + gauge.allowed_queue + path.return_queue + unreported
    lost_in_a_row = 4 * path.loss.random.datagrams_to_see(1)
    return _GAIN * gauge.rate * seconds + (1 + lost_in_a_row) * gauge.size
