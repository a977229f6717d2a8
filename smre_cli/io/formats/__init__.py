"""One reader or writer a format. ``io/paths/names.py`` says which name goes to which."""
