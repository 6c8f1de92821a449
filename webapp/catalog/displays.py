"""Links that keep a wall display signed in. Each lets its holder read one dataset, as a visitor reads a public one."""

import secrets
from urllib.parse import urlencode

from django.contrib.auth.models import User
from django.urls import reverse

from engine.core.errors import InputError
from webapp.accounts.models import secret_digest
from webapp.catalog.models import Dataset, Display, DisplayLink

#: The parameter of a link that holds its secret. The log of requests has no parameters.
SECRET_PARAMETER = "key"
_MOST_NAME_CHARACTERS = 100


def make_link(user: User, dataset_id: int, name: str = "") -> tuple[DisplayLink, str]:
    """Make a link, and return it with its address on this site. The address cannot be had again."""
    dataset = Dataset.objects.readable_by(user).filter(pk=dataset_id).first()
    if dataset is None:
        raise InputError(f"There is no dataset {dataset_id} that {user.username} may read.", "Choose another.")

    secret = "tnd_" + secrets.token_urlsafe(32)
    name = "".join(filter(str.isprintable, name)).strip()[:_MOST_NAME_CHARACTERS] or "Wall display"
    link = DisplayLink.objects.create(user=user, dataset=dataset, name=name, digest=secret_digest(secret))
    return link, f"{reverse('display')}?{urlencode({SECRET_PARAMETER: secret})}"


def display_of(secret: str) -> Display | None:
    """Find who holds this secret. A link works only while its maker may read the dataset."""
    links = DisplayLink.objects.select_related("user")
    link = links.filter(digest=secret_digest(secret), user__is_active=True).first()
    if link and Dataset.objects.readable_by(link.user).filter(pk=link.dataset_id).exists():
        return Display(link.dataset_id)
    return None
