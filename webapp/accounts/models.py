import hashlib
import secrets
from datetime import timedelta

from django.contrib.auth.models import User
from django.db import models
from django.utils import timezone

_REMEMBERED_FOR = timedelta(minutes=15)
_KEYS_KEPT_FOR = timedelta(days=1)
_FAILURES_FOR_NAME, _FAILURES_FROM_ADDRESS = 5, 30


def secret_digest(secret: str) -> str:
    """Hash a secret. The secrets are long and random, so a fast hash is as safe as a slow one."""
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


class Token(models.Model):
    """Lets a program act as its user. Only the hash is kept; deleting the row revokes it."""

    user = models.ForeignKey(User, models.CASCADE, related_name="tokens")
    name = models.CharField(max_length=100)
    digest = models.CharField(max_length=64, unique=True, editable=False)
    prefix = models.CharField(max_length=12, editable=False)
    created = models.DateTimeField(auto_now_add=True)

    def __str__(self) -> str:
        return f"{self.name} ({self.prefix}…)"

    @classmethod
    def issue(cls, user: User, name: str) -> str:
        """Issue a token and return its secret, which cannot be had again."""
        secret = "tn_" + secrets.token_urlsafe(32)
        cls.objects.create(user=user, name=name, digest=secret_digest(secret), prefix=secret[:9])
        return secret

    @classmethod
    def user_of(cls, secret: str) -> User | None:
        return User.objects.filter(tokens__digest=secret_digest(secret), is_active=True).first()


class FailedSignIn(models.Model):
    """A failed sign-in. It is kept in the database, so that the throttle holds across all web processes."""

    username = models.CharField(max_length=150)
    address = models.CharField(max_length=64)
    time = models.DateTimeField(auto_now_add=True, db_index=True)

    def __str__(self) -> str:
        return f"{self.username} from {self.address}"

    @classmethod
    def too_many(cls, username: str, address: str) -> bool:
        """Whether sign-ins have failed too often.

        They are counted for each address, so that a stranger cannot lock a user out.
        """
        cls.objects.filter(time__lt=timezone.now() - _REMEMBERED_FOR).delete()
        names = list(cls.objects.filter(address=address).values_list("username", flat=True))
        return len(names) >= _FAILURES_FROM_ADDRESS or names.count(username) >= _FAILURES_FOR_NAME


class IdempotencyKey(models.Model):
    """A POST that came with an `Idempotency-Key` or a form's key, and the answer that a repeat of it gets."""

    user = models.ForeignKey(User, models.CASCADE, related_name="+", db_index=False)
    key = models.CharField(max_length=255)
    #: The hash of the request's address and body.
    fingerprint = models.CharField(max_length=64)
    #: When the request was last known to be at work, by the database's clock.
    heartbeat = models.DateTimeField(db_index=True)
    #: The answer. Its status is null while the request is at work.
    status = models.IntegerField(null=True)
    body = models.TextField(blank=True)
    headers = models.JSONField(default=dict)

    class Meta:
        constraints = [models.UniqueConstraint(fields=["user", "key"], name="one_request_to_a_key")]

    def __str__(self) -> str:
        return self.key

    @classmethod
    def delete_expired(cls) -> None:
        cls.objects.filter(heartbeat__lt=timezone.now() - _KEYS_KEPT_FOR).delete()
