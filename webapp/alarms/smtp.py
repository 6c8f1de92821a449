"""Django's SMTP backend, with another greeting."""

import smtplib
import ssl
from email.utils import parseaddr
from typing import Any

from django.conf import settings
from django.core.mail.backends.smtp import EmailBackend


class SendersDomainBackend(EmailBackend):
    """Greets with the sender's domain.

    Django's own `open` asks DNS for this machine's name, with no time limit, and a container has no useful one.
    """

    def open(self) -> bool:
        """Connect and log in. After a failure, the caller must still call `close`."""
        if self.connection:
            return False

        options: dict[str, Any] = {"local_hostname": _senders_domain(), "timeout": self.timeout}
        if self.use_ssl:
            self.connection = smtplib.SMTP_SSL(self.host, self.port, context=ssl.create_default_context(), **options)
        else:
            self.connection = smtplib.SMTP(self.host, self.port, **options)

        if self.use_tls:
            self.connection.starttls(context=ssl.create_default_context())
        if self.username and self.password:
            self.connection.login(self.username, self.password)
        return True


def _senders_domain() -> str:
    _, sender = parseaddr(settings.DEFAULT_FROM_EMAIL)
    domain = sender.rpartition("@")[2]
    return domain if domain and domain.isascii() else "localhost"
