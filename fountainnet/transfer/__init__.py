"""The public calls, and the asyncio driver that joins the protocol to sockets and disks."""
