"""Degree distributions, neighbour selection, the encoder and the decoders."""
