"""The least work that a hashed copy over UDP takes from Python.

It has no headers, checksums or repair, so it needs a clean link, offload and root.

    ceiling.py recv FILE BYTES
    ceiling.py send FILE HOST
"""

import os
import socket
import sys

from blake3 import blake3

PORT, DATAGRAM = 9000, 1440
WRITE = 44 * DATAGRAM
BLOCK = 23 * WRITE
UNCONFIRMED = 3  # blocks
SO_RCVBUFFORCE, UDP_SEGMENT, UDP_GRO = 33, 103, 104


def receive(sock, path, size):
    sock.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 32 << 20)
    sock.setsockopt(socket.IPPROTO_UDP, UDP_GRO, 1)
    sock.bind(("", PORT))
    room, file = memoryview(bytearray(BLOCK + 65536)), os.open(path, os.O_WRONLY | os.O_CREAT)
    for offset in range(0, int(size), BLOCK):
        length, filled = min(BLOCK, int(size) - offset), 0
        while filled < length:
            count, sender = sock.recvfrom_into(room[filled:])
            filled += count
        sock.sendto(b"+", sender)
        blake3(room[:length]).digest()
        os.write(file, room[:length])


def send(sock, path, host):
    sock.setsockopt(socket.IPPROTO_UDP, UDP_SEGMENT, DATAGRAM)
    sock.connect((host, PORT))
    room, file, unconfirmed = memoryview(bytearray(BLOCK)), os.open(path, os.O_RDONLY), 0
    while block := room[: os.readv(file, [room])]:
        blake3(block).digest()
        if unconfirmed == UNCONFIRMED:
            unconfirmed -= len(sock.recv(1))
        for at in range(0, len(block), WRITE):
            sock.send(block[at : at + WRITE])
        unconfirmed += 1
    for _ in range(unconfirmed):
        sock.recv(1)


if __name__ == "__main__":
    role = send if sys.argv[1] == "send" else receive
    role(socket.socket(type=socket.SOCK_DGRAM), *sys.argv[2:])
