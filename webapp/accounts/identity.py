"""Who is asking: the local owner, and the address behind any proxies."""

import secrets

from django.conf import settings
from django.contrib.auth.hashers import make_password
from django.contrib.auth.models import User
from django.http import HttpRequest

from engine.core.errors import InputError, quoted

LOCAL_OWNER = "owner"
_link_secrets: list[str] = []


def local_owner() -> User:
    """The account of whoever runs the commands on this machine. It has no password."""
    defaults = {"is_staff": True, "is_superuser": True, "password": make_password(None)}
    return User.objects.get_or_create(username=LOCAL_OWNER, defaults=defaults)[0]


def named_user(username: str | None) -> User:
    if not username:
        return local_owner()
    if not (user := User.objects.filter(username=username).first()):
        raise InputError(
            f"There is no user {quoted(username)}.", "Create the account in the admin, or leave out --user."
        )
    return user


def new_link_secret() -> str:
    """Make a secret that signs the local owner in for as long as this process lives. No other process knows it."""
    _link_secrets[:] = [secrets.token_urlsafe(24)]
    return _link_secrets[0]


def link_user(secret: str) -> User | None:
    known = any(secrets.compare_digest(secret.encode(errors="replace"), issued.encode()) for issued in _link_secrets)
    return local_owner() if known else None


def client_address(request: HttpRequest) -> str:
    hops = [hop.strip() for hop in request.headers.get("X-Forwarded-For", "").split(",") if hop.strip()]
    return (hops[-settings.PROXIES] if 0 < settings.PROXIES <= len(hops) else request.META.get("REMOTE_ADDR", ""))[:64]
