"""When a sender stops waiting for a receiver, and when it gives up on one."""

from fountainnet.protocol.sending.member import Member
from fountainnet.protocol.sending.schedules import Schedule

_QUIET_AFTER = 1.0


def review_member(
    member: Member, schedule: Schedule, interval: float, timeout: float, now: float
) -> str | None:
    """The reason to drop it, if there is one. `interval` is how often it should report."""
    silence = now - member.heard_at
    if silence > _QUIET_AFTER + 6 * interval + 2 * member.path.round_trip:
        member.quiet = True
    if now - member.progress_at > min(1.0, timeout / 4) and not schedule.owes(member):
        member.progress_at = now
    if silence > timeout:
        return f"silent for {timeout:g} s"
    if now - member.progress_at > timeout:
        return f"no progress for {timeout:g} s"
    if member.report.base < schedule.kept_from:
        return "joined after the start of the stream had gone by"
    return None
