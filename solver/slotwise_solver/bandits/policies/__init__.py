"""The policies that rank arms by their models. `engine/policies/__init__.py` has the table of them."""
