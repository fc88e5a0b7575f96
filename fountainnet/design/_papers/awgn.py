"""A degree distribution for the AWGN channel. k is 1000, and BER is the bit error rate."""

from collections.abc import Iterator

from fountainnet.design._papers.claims import Claim, at_least, at_most, beats, falls
from fountainnet.design._papers.reproduction import Reproduction, codes, grid

TITLE = "The paper on a novel degree distribution for the AWGN channel"
K = 1000
FRAMES = 100
_FIELD = "bit_error_rate"


def against_snr(run: Reproduction) -> Iterator[Claim]:
    report = run.simulator(FRAMES).awgn(codes("ndd"), K, grid(1.4, 1.7, 0.1), grid(2, 6, 1))
    run.save("awgn-fig1", report)
    curve = report.column(_FIELD, overhead=1.4)
    yield falls("Fig. 1: BER at overhead 1.4 and 2, 3, 4, 5 dB", curve[:4])
    yield at_least(
        "Fig. 1: BER stays high at 2 dB, from 1.4 to 1.7", 0.01, *report.column(_FIELD, snr=2)
    )
    yield falls("Fig. 1: BER at 4 dB and overhead 1.4, 1.5, 1.6", report.column(_FIELD, snr=4)[:3])


def against_overhead(run: Reproduction) -> Iterator[Claim]:
    report = run.simulator(FRAMES).awgn(codes("ndd"), K, grid(1.1, 1.5, 0.1), [5, 6])
    run.save("awgn-fig2", report)
    early, late = (report.column(_FIELD, overhead=overhead) for overhead in (1.2, 1.5))
    yield falls("Fig. 2: BER at overhead 1.2 and 5, 6 dB", early)
    yield at_least("Fig. 2: BER at overhead 1.2 is still high at 5 and 6 dB", 0.01, *early)
    yield falls("Fig. 2: BER at 5 dB and overhead 1.1 to 1.4", report.column(_FIELD, snr=5)[:4])
    means = [estimate.mean for estimate in late]
    yield at_most("Fig. 2: mean BER at overhead 1.5 is near zero at 5 and 6 dB", 0.001, *means)


def against_other_codes(run: Reproduction) -> Iterator[Claim]:
    # The paper does not give this figure's overhead; 1.5 puts the drop where it says.
    chosen = codes("ndd", "rsd", "raptor", "opd")
    report = run.save("awgn-fig3", run.simulator(FRAMES).awgn(chosen, K, [1.5], grid(2, 5, 1)))
    yield at_least("Fig. 3: all four codes are poor at 2 dB", 0.01, *report.column(_FIELD, snr=2))
    ours, *others = report.column(_FIELD, snr=4)
    for code, other in zip(chosen[1:3], others, strict=False):
        yield beats(f"Fig. 3: BER of ndd at 4 dB, against {code.name}", ours, [other])
    ours, *others = report.column(_FIELD, snr=5)
    yield beats("Fig. 3: BER of ndd at 5 dB, against rsd and raptor", ours, others[:2])


STEPS = (against_snr, against_overhead, against_other_codes)
