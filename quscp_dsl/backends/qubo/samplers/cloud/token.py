"""Find Ocean's token, and keep every token out of messages and logs.

Ocean logs its whole configuration at debug level, from modules that it imports at different times.
A filter would have to be put on each of their loggers, so the tokens are struck where all log
records are made, in the `logging` module's record factory. A token becomes known from the
environment, from any profile of Ocean's configuration files, or from the log record that first
shows it as a setting, which is how a sampler's own `token=` appears.
"""

import logging
import os
import re
import threading
import traceback
from contextlib import suppress
from pathlib import Path
from typing import Any

from quscp_dsl.core.errors import SolverUnavailableError

_SHORTEST_SECRET = 4  # characters; striking a shorter one would garble every message
# As in `'token': 'abc'`, `token='abc'` and `'X-Auth-Token': 'abc'`.
_TOKEN_IN_LOG = re.compile(r"""token['"]?\s*[:=]\s*['"]([^'"]+)['"]""", re.IGNORECASE)
_TOKEN_IN_FILE = re.compile(r"^\W*token\b[\s:=]*(.+)$", re.IGNORECASE | re.MULTILINE)


class _Redactor:
    """The known tokens, and the record factory that strikes them."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._secrets: tuple[str, ...] = ()  # longest first, and replaced whole, for other threads
        self._is_installed = False

    def learn(self, token: str) -> None:
        # Word by word: a token pasted with a line break is quoted with the break escaped.
        words = {word for word in token.split() if len(word) >= _SHORTEST_SECRET}
        with self._lock:
            self._secrets = tuple(sorted({*self._secrets, *words}, key=len, reverse=True))

    def redacted(self, text: str) -> str:
        for secret in self._secrets:
            text = text.replace(secret, "[token]")
        return text

    def install(self) -> None:
        """Put our record factory around the present one, once."""
        with self._lock:
            if self._is_installed:
                return
            usual, self._is_installed = logging.getLogRecordFactory(), True

            def make_record(*arguments: Any, **keywords: Any) -> logging.LogRecord:
                record = usual(*arguments, **keywords)
                with suppress(Exception):  # a malformed record is for its handler to report
                    self._strike(record)
                return record

            logging.setLogRecordFactory(make_record)

    def _strike(self, record: logging.LogRecord) -> None:
        """A record that holds no token is left exactly as it is."""
        is_oceans = str(record.name).startswith("dwave")
        if not (is_oceans or self._secrets):
            return
        message = record.getMessage()
        for token in _TOKEN_IN_LOG.findall(message) if is_oceans else ():
            self.learn(token)
        if (struck := self.redacted(message)) != message:
            record.msg, record.args = struck, None
        if record.exc_info:
            text = logging.Formatter().formatException(record.exc_info)
            if (struck := self.redacted(text)) != text:
                record.exc_text, record.exc_info = struck, None


_REDACTOR = _Redactor()


def redacted(text: str) -> str:
    """`text` with every known token replaced."""
    return _REDACTOR.redacted(text)


def hide(token: object) -> None:
    """From now on, strike this token from our messages and from every log. None is ignored."""
    _REDACTOR.install()
    if isinstance(token, str):
        _REDACTOR.learn(token)


def shows_a_token(fault: BaseException) -> bool:
    """Whether the traceback of `fault`, with those of its causes, holds a known token."""
    text = "".join(traceback.format_exception(fault))
    return redacted(text) != text


def hide_configured_tokens() -> None:
    """Hide the token of the environment, and that of every profile in Ocean's files.

    The files are read as plain text, because the parser's errors quote the line that they are in.
    """
    from dwave.cloud.config import get_configfile_paths

    hide(os.environ.get("DWAVE_API_TOKEN"))
    for path in filter(None, [os.environ.get("DWAVE_CONFIG_FILE"), *get_configfile_paths()]):
        with suppress(OSError, ValueError):
            for token in _TOKEN_IN_FILE.findall(Path(path).read_text(errors="replace")):
                hide(token)


def has_token() -> bool:
    """Whether Ocean's configuration holds a token. Reaches no network."""
    from dwave.cloud.config import load_config
    from dwave.cloud.config.exceptions import ConfigFileError

    hide_configured_tokens()
    try:
        token = load_config().get("token")
    except Exception as fault:
        # The parser's own errors quote a line, which may be the token's without its key.
        is_plain = isinstance(fault, ConfigFileError) or type(fault) is ValueError
        cause = redacted(str(fault)) if is_plain else type(fault).__name__
    else:
        hide(token)
        return bool(token)
    raise SolverUnavailableError(
        f"Ocean's configuration cannot be read: {cause}; mend it with `dwave config create`, "
        "or use --local"
    )
