"""Whether a send() succeeded, and if not, who has no copy and why."""

from itertools import chain, compress, repeat

from fountainnet.protocol.sending.group import answers_to
from fountainnet.protocol.sending.member import Outcome
from fountainnet.protocol.sending.sender import Sender
from fountainnet.transfer.destinations import Destinations
from fountainnet.transfer.results import ReceiverStatus


def absentees(sender: Sender, destinations: Destinations) -> tuple[ReceiverStatus, ...]:
    """A row for each receiver that was expected and never came, named as well as it can be."""
    if sender.terms.one_way:
        return ()
    absent: list[tuple[str, str, str | None]] = [(name, "", None) for name in sender.absent()]
    unanswered = [each for each in destinations.all if not each.answered and not each.peer.is_group]
    unnamed = [(each.label, str(each.peer), each.port.key_trouble) for each in unanswered]
    missing = max(0, (sender.settings.receivers or 0) - len(sender.group.members) - len(absent))
    absent += [*unnamed, *[("(unknown)", "", None)] * missing][:missing]
    return tuple(
        ReceiverStatus(
            name=name, address=address, outcome=Outcome.ABSENT.value, error=why or "never joined"
        )
        for name, address, why in absent
    )


def verdict(
    sender: Sender, statuses: tuple[ReceiverStatus, ...], destinations: Destinations
) -> str | None:
    """What went wrong, or None. `statuses` are the members' in order, and then the absentees'."""
    members, expected = list(sender.group.members), sender.settings.expected
    if sender.terms.one_way or (sender.error and members):
        return sender.error
    if sender.error:
        return _explain_silence(sender.error, destinations)
    failed = [status for status in statuses if status.outcome != Outcome.VERIFIED]
    if expected and len(statuses) - len(failed) >= (sender.settings.receivers or 0):
        # With a list, a receiver that came unasked may fail without failing the transfer.
        asked = [any(answers_to(member, label) for label in expected) for member in members]
        counted = compress(statuses, chain(asked, repeat(True)))
        failed = [status for status in counted if status.outcome != Outcome.VERIFIED]
    if not failed:
        return None
    if len(statuses) == 1:
        return f"{failed[0].name} ({failed[0].address}): {failed[0].error}"
    names = ", ".join(f"{each.name} {each.address}".strip() for each in failed[:8])
    more = ", ..." if len(failed) > 8 else ""
    return f"{len(failed)} of {len(statuses)} receivers have no copy: {names}{more}"


def _explain_silence(error: str, destinations: Destinations) -> str:
    first = destinations.all[0]
    if trouble := next(
        (each.port.key_trouble for each in destinations.all if each.port.key_trouble), None
    ):
        return trouble
    if not error.startswith("no receiver"):
        return error
    if first.peer.is_group:
        return (
            f"{error} on {first.interface}: check --interface, --ttl, firewalls and IGMP snooping"
        )
    return f"{error}: is `fnet recv` running at {first.peer}, and does a firewall let UDP through?"
