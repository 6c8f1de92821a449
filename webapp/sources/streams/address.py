"""Where a stream is. No message of this module quotes an address, since that may hold a password."""

import re
from dataclasses import dataclass, field
from urllib.parse import unquote

from engine.core.errors import InputError

#: Whether each scheme has TLS, and its usual port.
_SCHEMES = {"ntrip": (False, 2101), "ntrips": (True, 443), "http": (False, 2101), "https": (True, 443)}
#: The login ends at the last @, so a password may hold any character as it is.
_ADDRESS = re.compile(
    r"(?:(?P<scheme>[a-z]+)://)?"
    r"(?:(?P<user>[^:]{1,200}?)(?::(?P<password>.{0,200}))?@)?"
    r"(?P<host>[a-z0-9_](?:[a-z0-9_.-]{0,200}[a-z0-9])?|\[[0-9a-f:]{2,45}\])"
    r"(?::(?P<port>[0-9]{1,5}))?"
    r"(?:/(?P<mount>[^/]*))?",
    re.IGNORECASE | re.ASCII,
)
MOUNT_POINT = re.compile(r"\w[\w.-]{0,99}", re.ASCII)
_REMEDY = "Write it as ntrip://USER:PASSWORD@HOST:PORT/MOUNT, or with ntrips:// for TLS."


@dataclass(frozen=True)
class Address:
    host: str
    port: int
    #: The mount point; empty for the caster itself.
    mount: str = ""
    tls: bool = False
    user: str = field(default="", repr=False)
    password: str = field(default="", repr=False)

    @classmethod
    def parse(cls, text: str) -> "Address":
        found = _ADDRESS.fullmatch(text.strip())
        scheme = (found["scheme"] or "ntrip").lower() if found else ""
        if found is None or scheme not in _SCHEMES:
            raise InputError("That is no address of a stream.", _REMEDY)

        tls, usual_port = _SCHEMES[scheme]
        address = cls(
            host=found["host"].lower(),
            port=int(found["port"] or usual_port),
            mount=found["mount"] or "",
            tls=tls,
            user=unquote(found["user"] or ""),
            password=unquote(found["password"] or ""),
        )
        if not 0 < address.port < 2**16:
            raise InputError("The address has no valid port.", _REMEDY)
        if address.mount and not MOUNT_POINT.fullmatch(address.mount):
            raise InputError("A mount point has only letters, digits and the signs _ . and -.", _REMEDY)
        if not (address.user + address.password).isprintable():
            raise InputError("The login holds a control character.", _REMEDY)
        return address

    @property
    def caster(self) -> "Address":
        """The caster itself, with no mount point and no login."""
        return Address(self.host, self.port, tls=self.tls)

    def __str__(self) -> str:
        """The address without the login."""
        return f"{'ntrips' if self.tls else 'ntrip'}://{self.host}:{self.port}/{self.mount}"
