"""Send one message by mail or to a webhook.

A failure is described in words of our own, since those of the libraries may quote an address or a login.
"""

import asyncio
import html
import smtplib
import ssl
from contextlib import suppress

import httpx
from django.conf import settings
from django.contrib.auth.models import User
from django.core.mail import EmailMessage

from engine import __version__
from engine.core.errors import InputError
from webapp.alarms.models import Message
from webapp.alarms.smtp import SendersDomainBackend
from webapp.alarms.wording import Content

#: For a webhook's whole request, and for each step of a mail's.
TIMEOUT_S = 10.0
_DJANGOS_SMTP = "django.core.mail.backends.smtp.EmailBackend"


class DeliveryError(InputError):
    """A message did not reach its destination."""


def mail_hindrance(user: User) -> DeliveryError | None:
    """Say why no mail can go to this user, if none can."""
    if not settings.MAIL_IS_SET_UP:
        return DeliveryError(
            "Mail is not set up on this site.", "An administrator sets TROPNET_EMAIL_URL: see docs/alarms.md#mail."
        )
    if not user.email:
        remedy = "Enter one." if user.is_superuser else "Ask an administrator to enter it."
        return DeliveryError("The account has no mail address.", remedy)
    return None


def send(message: Message, content: Content) -> None:
    """Raises DeliveryError unless the destination has taken the message."""
    if message.webhook:
        _post(message.webhook.address, message, content)
    else:
        _mail(message, content)


def _mail(message: Message, content: Content) -> None:
    if hindrance := mail_hindrance(message.user):
        raise hindrance

    # RFC 3834's header keeps absence notes from answering.
    headers = {"Message-ID": f"<{message.key}@tropnet>", "Auto-Submitted": "auto-generated"}
    mail = EmailMessage(content.subject, content.text, to=[message.user.email], headers=headers)
    if settings.EMAIL_BACKEND == _DJANGOS_SMTP:
        mail.connection = SendersDomainBackend()
    connection = mail.get_connection()
    check_settings = "An administrator should check TROPNET_EMAIL_URL."
    try:
        connection.timeout = TIMEOUT_S
        connection.open()
        mail.send()
    except smtplib.SMTPAuthenticationError:
        raise DeliveryError("The mail server refused the login.", check_settings) from None
    except smtplib.SMTPRecipientsRefused:
        raise DeliveryError("The mail server refused the recipient.", "Check the account's mail address.") from None
    except smtplib.SMTPResponseException as error:
        remedy = "If that lasts, an administrator should check TROPNET_EMAIL_FROM and the server's log."
        raise DeliveryError(f"The mail server answered with the code {error.smtp_code}.", remedy) from None
    except (ssl.SSLError, smtplib.SMTPNotSupportedError):
        raise DeliveryError("TLS or the login could not be agreed with the mail server.", check_settings) from None
    except OSError:
        raise DeliveryError("The mail server cannot be reached, or does not answer.", check_settings) from None
    except ValueError:
        raise DeliveryError("A mail address is not valid.", "Check the account's, and TROPNET_EMAIL_FROM.") from None
    finally:
        # A server that hangs up on QUIT has the mail all the same.
        with suppress(OSError):
            connection.close()


def _post(address: str, message: Message, content: Content) -> None:
    body = {
        "id": str(message.key),
        "test": message.is_test,
        "subject": content.subject,
        "text": html.escape(content.text, quote=False),  # chat services read <…> as a link or a mention
        "count": content.total,
        "alarms": content.rows,
    }
    headers = {"Idempotency-Key": str(message.key), "User-Agent": f"TropNet/{__version__}"}
    remedy = "If that lasts, an administrator should check its address."
    try:
        status = asyncio.run(asyncio.wait_for(_status_of_post(address, body, headers), TIMEOUT_S))
    except TimeoutError:
        raise DeliveryError(f"The webhook did not answer within {TIMEOUT_S:g} s.", remedy) from None
    except (httpx.HTTPError, httpx.InvalidURL, OSError, ValueError) as error:
        raise DeliveryError(f"The webhook cannot be reached ({type(error).__name__}).", remedy) from None

    if httpx.codes.is_redirect(status):
        cause = f"The webhook answered with a redirect ({status}), which is not followed."
        raise DeliveryError(cause, "An administrator should enter the final address.")
    if not httpx.codes.is_success(status):
        raise DeliveryError(f"The webhook answered with the status {status}.", remedy)


async def _status_of_post(address: str, body: object, headers: dict[str, str]) -> int:
    """Post, and read no more than the answer's head. Being a coroutine, it can be ended however slowly that comes."""
    async with (
        httpx.AsyncClient(follow_redirects=False, timeout=None) as client,
        client.stream("POST", address, json=body, headers=headers) as response,
    ):
        return response.status_code
