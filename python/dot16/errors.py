"""What goes wrong. Each error carries the emulator's own message."""


class Error(Exception):
    """The emulator could not be started or reached, or it broke."""


class Refused(Error):
    """A scenario or an action is wrong, or could have no effect. Nothing was changed."""


class Ended(Error):
    """The run is over."""
