from itertools import groupby

import pytest

from fountainnet._errors import UsageError
from fountainnet.protocol.wire.batch import Batch
from fountainnet.proxy.channel import Channel, Faults

COUNT = 60_000
NUMBERED = Batch(memoryview(b"".join(n.to_bytes(4) for n in range(COUNT))), 4)


def through(faults, seed=1, step=50, pace=0.001):
    channel, out = Channel(faults, seed), []
    for first in range(0, COUNT, step):
        out += channel.carry(NUMBERED.part(first, first + step), first / step * pace)
    out.sort(key=lambda each: each[0])
    return channel, [(due, int.from_bytes(one)) for due, part in out for one in part.each()]


@pytest.mark.parametrize(("loss", "burst", "mean_run"), [(0.2, 1, 1.25), (0.2, 8, 8), (0.5, 3, 3)])
def test_loss_has_the_share_and_the_runs_asked_for(loss, burst, mean_run):
    arrived = {number for _, number in through(Faults(loss, burst))[1]}
    runs = [len(list(run)) for came, run in groupby(n in arrived for n in range(COUNT)) if not came]
    assert sum(runs) / COUNT == pytest.approx(loss, abs=0.02)
    assert sum(runs) / len(runs) == pytest.approx(mean_run, rel=0.08)


def test_a_seed_hits_the_same_datagrams_however_they_are_batched():
    faults = Faults(loss=0.1, burst=3, duplicate=0.05, corrupt=0.05)

    def numbers(**options):
        return sorted(number for _, number in through(faults, **options)[1])

    assert numbers(step=50) == numbers(step=7) != numbers(seed=2)


def test_each_fault_is_counted():
    channel, out = through(Faults(reorder=0.02, duplicate=0.03))
    numbers = [number for _, number in out]
    assert len(numbers) - COUNT == channel.counts.duplicated == pytest.approx(0.03 * COUNT, rel=0.1)
    assert channel.counts.reordered == pytest.approx(0.02 * COUNT, rel=0.1)
    assert list(dict.fromkeys(numbers)) != list(range(COUNT))
    channel, out = through(Faults(corrupt=0.04))
    changed = sum(n != number for n, (_, number) in enumerate(out))
    assert changed == channel.counts.corrupted == pytest.approx(0.04 * COUNT, rel=0.1)


def test_jitter_varies_the_delay_and_keeps_the_order():
    _, out = through(Faults(delay=0.05, jitter=0.01), pace=0.1)
    delays = [due - number // 50 * 0.1 for due, number in out]
    assert [number for _, number in out] == list(range(COUNT))
    assert (min(delays), max(delays)) == pytest.approx((0.04, 0.06), abs=0.001)


def test_the_rate_limit_has_a_bounded_queue():
    channel, out = through(Faults(rate=800_000, queue=0.02))  # half of what is offered
    assert channel.counts.overflowed == pytest.approx(COUNT / 2, rel=0.03)
    assert max(due - number // 50 * 0.001 for due, number in out) == pytest.approx(0.02, abs=0.001)


@pytest.mark.parametrize("faults", [{"loss": 1.1}, {"burst": 0.5}, {"loss": 0.9, "burst": 2}])
def test_an_impossible_channel_is_refused(faults):
    with pytest.raises(UsageError):
        Faults(**faults)
