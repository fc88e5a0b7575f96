"""Prometheus metrics for the commands that keep running."""

import logging

from fountainnet._errors import TransferError, UsageError
from fountainnet.transfer.results import ReceiveResult, SendResult


class Metrics(logging.Handler):
    """Counts results, and the refusals that appear in the log."""

    def __init__(self, port: int) -> None:
        super().__init__()
        try:
            import prometheus_client as prometheus
        except ImportError:
            raise UsageError(
                "metrics need an extra: run `pip install '.[metrics]'` in the fountainnet checkout"
            ) from None
        self._transfers = prometheus.Counter("fnet_transfers", "Transfers that ended", ["outcome"])
        self._bytes = prometheus.Counter("fnet_verified_bytes", "Bytes in verified transfers")
        self._wire = prometheus.Counter("fnet_wire_bytes", "UDP payload sent in ended transfers")
        self._rejected = prometheus.Counter(
            "fnet_rejected_datagrams", "Corrupt or foreign datagrams"
        )
        self._loss = prometheus.Gauge("fnet_last_loss_ratio", "Loss in the last transfer")
        self._seconds = prometheus.Summary("fnet_transfer_seconds", "Length of verified transfers")
        for outcome in ("verified", "failed", "refused"):
            self._transfers.labels(outcome)
        try:
            prometheus.start_http_server(port, "127.0.0.1")
        except OSError as error:
            raise TransferError(
                f"cannot offer metrics at 127.0.0.1:{port}: {error.strerror}"
            ) from None
        logging.getLogger("fountainnet").addHandler(self)

    def emit(self, record: logging.LogRecord) -> None:
        if getattr(record, "event", None) == "refused":
            self._transfers.labels("refused").inc()

    def count(self, result: SendResult | ReceiveResult) -> None:
        self._transfers.labels("failed" if result.error else "verified").inc()
        if not result.error:
            self._bytes.inc(result.bytes)
            self._seconds.observe(result.seconds)
        if isinstance(result, SendResult):
            self._wire.inc(result.wire_bytes)
            self._loss.set(max((each.loss for each in result.receivers), default=0))
        else:
            self._rejected.inc(result.rejected)
            self._loss.set(result.loss)
