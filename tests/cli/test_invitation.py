import socket

import pytest

from fountainnet.cli.invitation import reachable_address
from fountainnet.net import interfaces


@pytest.mark.parametrize(
    ("bound", "addresses", "invited"),
    [
        (":9000", ("fe80::2", "fd00::2", "10.0.0.2"), "10.0.0.2:9000"),
        (":9000", ("fe80::2", "fd00::2"), "'[fd00::2]:9000'"),
        ("[::]:9000", ("169.254.0.2", "fd00::2"), "'[fd00::2]:9000'"),
        (":9000", ("fe80::2",), "'[fe80::2%INTERFACE]:9000'"),
        ("0.0.0.0:9000", ("fd00::2",), f"{socket.gethostname()}:9000"),
        ("239.1.2.3:9000", ("10.0.0.2",), "239.1.2.3:9000"),
    ],
)
def test_the_invitation_has_an_address_that_others_can_use(monkeypatch, bound, addresses, invited):
    found = [
        interfaces.Interface("lo", 1, ("127.0.0.1", "::1")),
        interfaces.Interface("eth0", 2, addresses),
    ]
    monkeypatch.setattr(interfaces, "list_interfaces", lambda: found)
    assert reachable_address(bound) == invited
