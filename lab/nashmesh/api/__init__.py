"""The Python API. `nashmesh` exports it."""
