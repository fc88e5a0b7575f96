"""What a column's heading says that it holds."""

import re
import unicodedata
from enum import Enum, auto


class Role(Enum):
    ADDRESS = auto()
    HOST = auto()  # a better name than NAME, which may be a person's
    NAME = auto()
    PORT = auto()
    OTHER = auto()


def _words(text: str) -> list[str]:
    """Without case or accents, and with HostName and IPAddress as two words each."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])|(?<=IP)(?=[A-Z])", " ", text)
    letters = unicodedata.normalize("NFKD", text.casefold())
    return re.findall(r"[^\W_]+", "".join(c for c in letters if not unicodedata.combining(c)))


# A heading has the first role that one of its words has, so "MAC address" is OTHER.
_VOCABULARY = {
    Role.OTHER: """
        mac macaddress ethernet hardware physical gateway mask netmask switch mail email user
        username owner room raum salle sala aula lokaal location standort note notes comment
        comments description remarks bemerkung notiz notas serial asset model number no nr id""",
    Role.PORT: "port ports puerto porta poort portti порт ポート 端口 포트",
    Role.ADDRESS: """
        ip ips ipv4 ipv6 ipaddress ipaddr address addresses addr range cidr adresse ipadresse
        adres adress adresa direccion indirizzo endereco osoite адрес アドレス ipアドレス 地址
        ip地址 주소""",
    Role.HOST: """
        host hosts hostname hostnames fqdn computer computers computername rechner rechnername
        hote ordinateur equipo receivers хост компьютер ホスト名 主机名""",
    Role.NAME: "name names nom nombre nome naam namn navn nazwa nazev nimi имя 名前 名称 이름",
}
_ROLES = {word: role for role, words in _VOCABULARY.items() for word in _words(words)}
# These only qualify a heading. By themselves they are as likely to be some host's name.
_QUALIFIERS = {"pc", "client", "server", "device", "machine", "receiver", "dns", "udp", "v4", "v6"}
_LINKS = {"d", "de", "del", "di", "do", "du", "l", "of", "or"}


def role_of(heading: str) -> Role | None:
    """None unless it is surely a heading: `host-a` and `ip-10-0-0-1` are hosts."""
    words = set(_words(heading))
    if words - _ROLES.keys() - _QUALIFIERS - _LINKS or re.search(r"\w\.\w|-\w$", heading):
        return None
    return hinted_role(heading)


def hinted_role(heading: str) -> Role | None:
    """For a cell that is known to be a heading."""
    roles = {_ROLES.get(word) for word in _words(heading)}
    return next((role for role in _VOCABULARY if role in roles), None)
