"""Sockets, the asyncio drivers behind send(), receive() and serve(), and the proxy."""
