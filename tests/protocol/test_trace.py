import pytest

from fountainnet._errors import UsageError
from fountainnet.proxy.channel import Faults
from fountainnet.proxy.trace import read_trace

USUAL = Faults(delay=0.5, queue=0.2)
STEPS = [
    Faults(0.01, delay=0.02, rate=2e7, queue=0.2),
    Faults(1.0, delay=0.02, queue=0.2),
    Faults(0.01, delay=0.045, rate=5e6, queue=0.2),
]


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "trace").write_bytes(text.encode(encoding))
    return read_trace(tmp_path / "trace", USUAL)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "time,rate,delay,loss\n0,20M,20ms,1%\n2,0,,\n3,5M,45ms,\n",
        "Time (s);Rate [Mbit/s];delay_ms;Loss %;\r\n10;20;20;1;\r\n;;\r\n12;0;;;\r\n13;5;45;1;",
        "# a pass\nloss  delay time rate\n0.01  20ms  0s   20M # up\n1% 20ms 2 0M\n1% 45ms 3 5M",
        '"time"\t"rate"\t"delay"\t"loss"\n0\t20M\t20ms\t1%\n2\t0\t\t\n3\t5M\t45ms\t\n',
    ],
)
def test_a_trace_is_read_however_it_was_saved(tmp_path, text, encoding):
    trace = read(tmp_path, text, encoding)
    assert (trace.times, trace.steps) == ([0, 2, 3], STEPS)


def test_it_repeats_and_leaves_the_rest_as_it_was(tmp_path):
    trace = read(tmp_path, "time,rate\n0,1M\n2,2M\n3,3M")
    assert [trace.at(moment).rate for moment in (0, 1.9, 2, 3.9, 4, 6)] == [
        *(1e6, 1e6, 2e6, 3e6),
        *(1e6, 2e6),
    ]
    assert trace.at(0).delay == 0.5


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("", "needs headings"),
        ("time,rate\n0,1M", "two rows"),
        ("0,1M\n1,2M", "line 1: '0' is no heading"),
        ("time,speed\n0,1M\n1,2M", "'speed' is no heading"),
        ("rate,loss\n1M,0\n2M,0", "must be time and"),
        ("time,rate,rate\n0,1M,1M\n1,2M,2M", "once each"),
        ("time,rate\n1,1M\n1,2M", "line 3: its time is not after"),
        ("time,rate\n0,20\n1,30", "line 2: '20' has no unit"),
        ("time,delay\n0,20\n1,30", "has no unit"),
        ("time;rate\n0;1,5M\n1;2M", "comma"),
        ("time,rate\n0,1,5M\n1,2M", "3 cells"),
        ("time,rate\n,1M\n1,2M", "no time"),
        ("time,loss\n0,120%\n1,0", "from 0 to 100%"),
    ],
)
def test_a_bad_trace_is_refused_with_the_cause(tmp_path, text, complaint):
    with pytest.raises(UsageError, match=complaint):
        read(tmp_path, text)
