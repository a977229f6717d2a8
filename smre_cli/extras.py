"""What to tell a user who lacks an optional package."""


def install_hint(extra: str) -> str:
    """smre is not on PyPI, so the command names its source folder."""
    return f"Install it with: pip install 'PATH/TO/smre[{extra}]' (smre's source folder)."
