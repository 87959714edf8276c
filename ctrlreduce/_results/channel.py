"""The default of a plot's `channel`."""


class _DefaultChannel(tuple[int, int]):
    """A channel that was not chosen, so that an overview may show all channels instead."""

    is_default = True


DEFAULT_CHANNEL = _DefaultChannel((0, 0))
