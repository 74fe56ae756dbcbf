"""The code that must be trusted: it proves a certificate in ball arithmetic, and imports no solver.

docs/theory/certificate.md states the theorem, and maps each of its steps to a module of this package.
"""
