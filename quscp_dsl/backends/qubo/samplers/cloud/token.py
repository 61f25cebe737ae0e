"""Find Ocean's token, and keep it out of messages and logs."""

import logging

from quscp_dsl.core.errors import SolverUnavailableError


class _TokenFilter(logging.Filter):
    """Ocean logs its whole configuration at debug level."""

    def __init__(self) -> None:
        super().__init__()
        self.secrets: set[str] = set()
        self.muted = False

    def filter(self, record: logging.LogRecord) -> bool:
        if self.muted:
            return False
        record.msg, record.args = redacted(record.getMessage()), None
        if record.exc_info:
            record.exc_text = redacted(logging.Formatter().formatException(record.exc_info))
            record.exc_info = None
        return True


_FILTER = _TokenFilter()


def redacted(text: str) -> str:
    for secret in sorted(_FILTER.secrets, key=len, reverse=True):
        text = text.replace(secret, "[token]")
    return text


def hide(token: str) -> None:
    """From now on, strike this token from our messages and from Ocean's log."""
    # Word by word: a token pasted with a line break is quoted with the break escaped.
    _FILTER.secrets.update(token.split())
    for name in list(logging.root.manager.loggerDict):
        if name.startswith("dwave.cloud"):
            logging.getLogger(name).addFilter(_FILTER)


def has_token() -> bool:
    """Whether Ocean's configuration holds a token. Reaches no network."""
    from dwave.cloud.config import load_config
    from dwave.cloud.config.exceptions import ConfigFileError

    hide("")
    _FILTER.muted = True  # the token cannot be struck out before it is known
    try:
        token = load_config().get("token") or ""
    except Exception as fault:
        # The parser's own errors quote the line, which may be the token's.
        plain = isinstance(fault, ConfigFileError) or type(fault) is ValueError
        cause = str(fault) if plain else type(fault).__name__
    else:
        hide(token)
        return bool(token)
    finally:
        _FILTER.muted = False
    raise SolverUnavailableError(
        f"Ocean's configuration cannot be read: {cause}; mend it with `dwave config create`, "
        "or use --local"
    )
