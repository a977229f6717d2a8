"""The errors a user can fix. Each message is one line that gives the cause and the remedy."""


class SmreError(Exception):
    """Base of every error that smre raises on purpose."""


class SettingsError(SmreError, ValueError):
    """An option, preset or config value is wrong. The command exits with status 2."""


class DataError(SmreError, ValueError):
    """An array cannot be restored or scored as given. The command exits with status 1."""


class FileError(SmreError):
    """A file cannot be read or written. The message names it. The command exits with status 1."""
