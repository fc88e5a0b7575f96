"""Whether a send() succeeded, and if not, who has no copy and why."""

from itertools import chain, compress, repeat

from fountainnet.net.interfaces import Interface
from fountainnet.protocol.sending.group import answers_to
from fountainnet.protocol.sending.member import Outcome
from fountainnet.protocol.sending.push import Presence, Push
from fountainnet.transfer.results import ReceiverStatus


def absentees(push: Push) -> tuple[ReceiverStatus, ...]:
    """A row for each receiver that was expected and never came, named as well as it can be."""
    sender = push.sender
    if sender.terms.one_way:
        return ()
    absent: list[tuple[str, str, str | None]] = [(name, "", None) for name in sender.absent()]
    unnamed = [
        (each.label, str(each.route.peer), push.key_trouble(each))
        for each in push.destinations
        if each.presence is Presence.UNHEARD and not each.is_group
    ]
    missing = max(0, (sender.settings.receivers or 0) - len(sender.group.members) - len(absent))
    absent += [*unnamed, *[("(unknown)", "", None)] * missing][:missing]
    return tuple(
        ReceiverStatus(
            name=name, address=address, outcome=Outcome.ABSENT.value, error=why or "never joined"
        )
        for name, address, why in absent
    )


def explain_failure(
    push: Push, statuses: tuple[ReceiverStatus, ...], interface: Interface | None
) -> str | None:
    """What went wrong, or None. `statuses` are the members' in order, and then the absentees'."""
    sender = push.sender
    members, expected = list(sender.group.members), sender.settings.expected
    if sender.terms.one_way or (sender.error and members):
        return sender.error
    if sender.error:
        return _explain_silence(sender.error, push, interface)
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


def _explain_silence(error: str, push: Push, interface: Interface | None) -> str:
    first = push.destinations[0]
    if trouble := next(filter(None, map(push.key_trouble, push.destinations)), None):
        return trouble
    if not error.startswith("no receiver"):
        return error
    if first.is_group:
        return f"{error} on {interface}: check --interface, --ttl, firewalls and IGMP snooping"
    peer = first.route.peer
    return f"{error}: is `fnet recv` running at {peer}, and does a firewall let UDP through?"
