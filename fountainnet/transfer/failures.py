"""Whether a send() succeeded, and if not, who has no copy and why."""

from itertools import chain, compress, repeat

from fountainnet._text import first_few
from fountainnet.net.interfaces import Interface
from fountainnet.protocol.sending.group import expected_among
from fountainnet.protocol.sending.member import Outcome
from fountainnet.protocol.sending.push import Push
from fountainnet.protocol.sending.sender import UNANSWERED
from fountainnet.transfer.results import ReceiverStatus


def absentees(push: Push, unusable: dict[str, str]) -> tuple[ReceiverStatus, ...]:
    """A row for each receiver that was expected and never came, named as well as it can be."""
    sender = push.sender
    named: dict[str, str | None] = dict.fromkeys(sender.absent())
    missing = (sender.settings.receivers or 0) - len(sender.group.members) - len(named)
    missing = 0 if sender.terms.one_way else max(0, missing)
    unnamed = [(x.label, str(x.route.peer), push.key_trouble(x)) for x in push.unheard()]
    absent = [(name, "", why) for name, why in (named | unusable).items()]
    absent += [*unnamed, *[("(unknown)", "", None)] * missing][:missing]
    absent += [
        (x.label, str(x.route.peer), x.unreachable) for x in push.destinations if x.unreachable
    ]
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
    if sender.terms.one_way:
        unsent = "; ".join(f"{each.name}: {each.error}" for each in statuses)
        return sender.error or unsent or None
    if sender.error and members:
        return sender.error
    if sender.error:
        return _explain_silence(sender.error, push, interface)
    failed = [status for status in statuses if status.outcome != Outcome.VERIFIED]
    if expected and len(statuses) - len(failed) >= (sender.settings.receivers or 0):
        # With a list, a receiver that came unasked may fail without failing the transfer.
        listed = set(chain.from_iterable(expected_among(members, expected).values()))
        asked = [member in listed for member in members]
        counted = compress(statuses, chain(asked, repeat(True)))
        failed = [status for status in counted if status.outcome != Outcome.VERIFIED]
    return without_copy(failed, len(statuses))


def without_copy(failed: list[ReceiverStatus], total: int) -> str | None:
    if not failed:
        return None
    if total == 1:
        (only,) = failed
        address = f" ({only.address})" if only.address not in ("", only.name) else ""
        return f"{only.name}{address}: {only.error}"
    names = first_few([f"{each.name} {each.address}".strip() for each in failed], 8)
    return f"{len(failed)} of {total} receivers have no copy: {names}"


def _explain_silence(error: str, push: Push, interface: Interface | None) -> str:
    first = push.destinations[0]
    if trouble := next(filter(None, map(push.key_trouble, push.destinations)), None):
        return trouble
    if not error.startswith(UNANSWERED):
        return error
    if first.is_group:
        return f"{error} on {interface}: check --interface, --ttl, firewalls and IGMP snooping"
    peer = first.route.peer
    return f"{error}: is `fnet recv` running at {peer}, and does a firewall let UDP through?"
