"""The compiled likelihood and averages. Each piece compiles alone, and a Plan links them by address.

A name ``by_x`` is a derivative with respect to x. To step through a kernel, see ``compiler/plain.py``.
"""
