"""Where sent data comes from. A kind of source is one module here, built on base.py."""
