"""Where received data goes. A kind of sink is one module here, chosen in outputs.py."""
