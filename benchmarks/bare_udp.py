"""Python over loopback, with offload and no protocol: bare_udp.py send|receive BYTES"""

import socket
import sys

ADDRESS, DATAGRAM, BATCH, WINDOW = ("127.0.0.1", 9000), 1472, 44, 16
UDP_SEGMENT, UDP_GRO = 103, 104


def main(role, total):
    """The receiver confirms every few batches, so that nothing overflows."""
    sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    sock.settimeout(30)
    buffer = bytearray(DATAGRAM * BATCH)
    windows = total // (WINDOW * len(buffer))
    if role == "send":
        sock.setsockopt(socket.IPPROTO_UDP, UDP_SEGMENT, DATAGRAM)
        for window in range(windows + 1):
            for _ in range(WINDOW if window < windows else 0):
                sock.sendto(buffer, ADDRESS)
            if window:
                sock.recv(1)
    else:
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
        sock.setsockopt(socket.IPPROTO_UDP, UDP_GRO, 1)
        sock.bind(ADDRESS)
        for _ in range(windows):
            for _ in range(WINDOW):
                _, sender = sock.recvfrom_into(buffer)
            sock.sendto(b"+", sender)


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
