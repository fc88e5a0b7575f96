"""The kernels in Python and NumPy: their specification, test oracle and fallback."""
