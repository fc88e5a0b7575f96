"""Sockets and addresses. It knows nothing of transfers."""
