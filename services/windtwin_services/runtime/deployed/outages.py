"""A server's errors in plain words, and which of them waiting will not mend."""

from collections.abc import Iterator
from contextlib import contextmanager

import redis
import sqlalchemy.exc
from kafka import errors as kafka

from windtwin.core.errors import InputError

OUTAGES = (kafka.KafkaError, redis.RedisError, sqlalchemy.exc.DBAPIError)
_REFUSALS = (
    kafka.AuthorizationError,
    kafka.SaslAuthenticationFailedError,
    kafka.UnsupportedSaslMechanismError,
    kafka.InvalidReplicationFactorError,
    kafka.InvalidSessionTimeoutError,
    kafka.MessageSizeTooLargeError,
    kafka.PolicyViolationError,
    redis.AuthenticationError,
    redis.exceptions.NoPermissionError,
    sqlalchemy.exc.ProgrammingError,
)
#: PostgreSQL's client gives no code for an error in connecting.
_REFUSAL_WORDS = ("authentication failed", "no password supplied", "does not exist")


def describe(error: Exception) -> str:
    if isinstance(error, sqlalchemy.exc.DBAPIError):
        server, cause = "PostgreSQL (WINDTWIN_DATABASE)", str(error.orig)
    elif isinstance(error, redis.RedisError):
        server, cause = "Redis (WINDTWIN_REDIS)", str(error)
    else:
        server, cause = "Kafka (WINDTWIN_KAFKA)", str(error).removeprefix("KafkaConnectionError: ")
    return f"{server} cannot be used: {cause.partition(chr(10))[0][:300].rstrip('.')}."


def is_refusal(error: Exception) -> bool:
    if isinstance(error, sqlalchemy.exc.OperationalError):
        return any(words in str(error.orig) for words in _REFUSAL_WORDS)
    return isinstance(error, _REFUSALS)


@contextmanager
def explained() -> Iterator[None]:
    try:
        yield
    except OUTAGES as error:
        mend = "Check that it runs, and the settings and rights for it."
        raise InputError(f"{describe(error)} {mend}") from None
