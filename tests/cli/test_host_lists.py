"""Host lists as people type them and as spreadsheets save them."""

import zipfile

import pytest

from fountainnet import UsageError
from fountainnet.cli.hostlist import Use, expand


@pytest.fixture
def read(tmp_path):
    def read(text, use=Use.PLACE, encoding="utf-8"):
        (tmp_path / "list").write_bytes(text.encode(encoding))
        return expand([f"@{tmp_path / 'list'}"], use)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "name,address\r\npc1,10.0.0.1\r\npc2,10.0.0.2\r\n",
        "sep=;\nIP Address;Host Name\n10.0.0.1;pc1\n;\n10.0.0.2;pc2\n;\n",
        "Room 12, spring,,\n,,\nComputer,Note,IPv4\npc1,by the door,10.0.0.1\npc2,,10.0.0.2",
        'Name,Note,IP\npc1,"left, ""old""\nand slow",10.0.0.1\n"pc2",desk #2,"10.0.0.2"',
        "Name\tHostname\tMAC address\tIP\tRoom\nAl B\tpc1\t00:11:22:33:44:55\t10.0.0.1\t1204\n"
        "Cy D\tpc2\t00:11:22:33:44:56\t10.0.0.2\t1204",
        "Nom d'hôte;Adresse IP;Salle\npc1;10.0.0.1;1,5\npc2;10.0.0.2;1,5",
        "Gép,Cím\npc1,10.0.0.1\npc2,10.0.0.2",
        "Inventory\nTên,Địa chỉ\npc1,10.0.0.1\npc2,10.0.0.2",
        "name,ip,port\npc1,10.0.0.1,\npc2,10.0.0.2,\nTotal,2,",
        "Computers\npc1,10.0.0.1\npc2,10.0.0.2",
        "name,host\npc1,10.0.0.1\nname,host\npc2,10.0.0.2",
        "#,Name,IP\n1,pc1,10.0.0.1\n2,pc2,10.0.0.2",
        "pc1,10.0.0.1 # by the door, left\npc2,10.0.0.2",
        "lab,aa-bb-cc-dd-ee-01,pc1,10.0.0.1,10.0.0.254\n"
        "lab,aa-bb-cc-dd-ee-02,pc2,10.0.0.2,10.0.0.254",
        "pc1,fd00::1,10.0.0.1\npc2,fd00::2,10.0.0.2",
        'name,ip\npc1,="10.0.0.1"\npc2\u00a0, 10.0.0.2\u00a0',
        "Host name    IP address\npc1          10.0.0.1\npc2          10.0.0.2",
        "127.0.0.1\tlocalhost\nff02::1 ip6-allnodes\n10.0.0.1\tpc1 pc1.lan\n10.0.0.2  pc2 # new",
    ],
)
def test_a_table_gives_one_entry_a_row(read, text):
    assert read(text) == read(text, Use.RANGE) == ["10.0.0.1", "10.0.0.2"]
    assert read(text, Use.RECEIVER) == ["pc1=10.0.0.1", "pc2=10.0.0.2"]


@pytest.mark.parametrize(
    ("text", "use", "entries"),
    [
        ("name,ip,port\na,10.0.0.1,1\nb,,2\nc,fd00::3,", Use.PLACE, "10.0.0.1:1 b:2 [fd00::3]"),
        ("name,ip,port\na,10.0.0.1,1\nb,,2\nc,fd00::3,", Use.HOST, "10.0.0.1 b fd00::3"),
        ("name,ip\na,[FD00:0::1]:9\nb,DHCP\n,10.0.0.3", Use.RECEIVER, "a=fd00::1 b 10.0.0.3"),
        ("a,127.0.0.1,20001\nb,127.0.0.1,20002", Use.PLACE, "127.0.0.1:20001 127.0.0.1:20002"),
        ("pc1,\npc2,10.0.0.2\npc3,10.0.0.3", Use.PLACE, "pc1 10.0.0.2 10.0.0.3"),
        ("a,10.0.0.1,12\nb,10.0.0.2,14", Use.PLACE, "10.0.0.1 10.0.0.2"),
        ("name,port\na,9001.0", Use.PLACE, "a:9001"),
        ("10.0.0.1 9001", Use.PLACE, "10.0.0.1:9001"),
        ("pc1,00:11:22:33:44:55", Use.PLACE, "pc1"),
        ("pc1,lab\npc2,lab", Use.PLACE, "pc1 pc2"),
        ("pc1;by the door\npc2;Room 4", Use.PLACE, "pc1 pc2"),
        ("Room 12 computers\nHost name\npc1\npc2", Use.PLACE, "pc1 pc2"),
        ("address,room\na.example,1\nb.example,2", Use.PLACE, "a.example b.example"),
        ("10.0.0.0/8, fd00::/8 # ours\n10.1.1.1", Use.RANGE, "10.0.0.0/8 fd00::/8 10.1.1.1"),
        ("site,range\nhq,10.0.0.0/8", Use.RANGE, "10.0.0.0/8"),
    ],
)
def test_each_option_gets_what_it_can_use(read, text, use, entries):
    assert read(text, use) == entries.split()


@pytest.mark.parametrize(
    "text",
    [
        "pc1,pc2\npc3,pc4",
        "pc1 pc2, pc3\npc4 pc5, pc6",
        "pc1,10.0.0.2",
        "10.0.0.1,10.0.0.2\n10.0.0.3,10.0.0.4",
        "pc1,10.0.0.1\n10.0.0.2,pc2",
        "pc1,10.0.0.1\npc2,10.0.0.2\npc3,pc4",
        "pc1\n10.0.0.2\n[fd00::3]:9001\npc4:9002",
        "server,client\nmac,router",
        "host-a\nhost-b",
        "ip-10-0-0-1\nname.example",
        "pc1\nhost\npc1",
        "host,pc2,pc3",
        "1\n2\n3",
    ],
)
def test_in_a_plain_list_every_word_is_a_host(read, text):
    assert read(text) == read(text, Use.RECEIVER) == text.replace(",", " ").split()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name,ip\na,10.0.0.1\nb,10.0.0.300", "line 3: '10.0.0.300' is not"),
        ("a,10.0.0.1\nb,10.0.0.1O", "line 2: '10.0.0.1O' is not"),
        ("name,ip\na,10.0.0.0/8", "line 2: '10.0.0.0/8' is not"),
        ("name,port\na,90000", "line 2: '90000' is not a port"),
        ("ip,port\n10.0.0.1:1,2", "two ports"),
        ("name,ip,room\na,10.0.0.1,1\n,,2", "line 3: .* neither"),
        ("a,10.0.0.1,b,10.0.0.2\nc,10.0.0.3,d,10.0.0.4", "columns 2 and 4"),
        ("a,10.0.0.1,1204\nb,10.0.0.2,1205", "column 3 may hold ports"),
        ("Lab,\na,10.0.0.1\nb,10.0.0.2", "line 1: 'Lab' may be a title"),
        ("Room 12\npc1\npc2", "line 1: .* before a title"),
        ('name,note\na,"left\nb,right', "line 2: a quote"),
        ("udp://a:9000", "write HOST:PORT"),
        ("name,address\n", "lists no hosts"),
    ],
)
def test_what_cannot_be_read_surely_is_refused_with_the_cause(read, text, cause):
    with pytest.raises(UsageError, match=cause):
        read(text)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_table_is_read_however_it_was_saved(read, encoding):
    text = "Nombre;Dirección;Año\r\npc1;10.0.0.1;él\r\n"
    assert read(text, Use.RECEIVER, encoding) == ["pc1=10.0.0.1"]


def test_a_workbook_is_refused_with_the_remedy(tmp_path):
    with zipfile.ZipFile(tmp_path / "room.xlsx", "w") as workbook:
        workbook.writestr("xl/workbook.xml", "<workbook/>")
    with pytest.raises(UsageError, match="save as CSV"):
        expand([f"@{tmp_path / 'room.xlsx'}"])
