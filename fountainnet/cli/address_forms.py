"""Tells what a word looks like, without asking the network."""

import re
from ipaddress import IPv4Address, IPv6Address, ip_address


def is_port(text: str) -> bool:
    return text.isascii() and text.isdigit() and len(text) < 6 and 0 < int(text) < 65536


def is_name(text: str) -> bool:
    """Whether it could be a host's name, with a port or without."""
    return bool(re.fullmatch(r"(?=[^:]*[^\W\d])\w[\w.-]*(:\d+)?", text))


def split_port(text: str) -> tuple[str, str]:
    """The host without brackets, and the port or nothing."""
    if match := re.fullmatch(r"\[(.*)\](?::(\d+))?|([^:]*):(\d+)", text):
        return match[1] or match[3] or "", match[2] or match[4] or ""
    return text, ""


def join_port(host: str, port: str) -> str:
    return (f"[{host}]" if ":" in host else host) + (f":{port}" if port else "")


def numeric(text: str) -> IPv4Address | IPv6Address | None:
    """The address, if it is one. It may have a port, or the length of a range."""
    try:
        return ip_address(split_port(re.sub(r"/[\d.]+$", "", text))[0])
    except ValueError:
        return None
