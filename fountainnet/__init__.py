"""Fountain-coded file transfer over UDP."""
