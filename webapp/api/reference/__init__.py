"""Complete the OpenAPI schema with words and examples.

A summary or a `help_text` that is given in the code is used as it is. What has none is looked up by its name in
operations.toml and fields.toml, so that `latitude` or `ztd_m` is described once for all routes. A unit that the name
implies is added to any description that lacks it.
"""

import re
import tomllib
from collections.abc import Iterator
from functools import cache
from importlib import resources
from typing import Any

from webapp.api.reference.examples import add_examples

#: A part of the OpenAPI document.
Node = dict[str, Any]

#: The list that drf-spectacular writes of a field's choices. The schema's `enum` already has them.
_LIST_OF_CHOICES = re.compile(r"^\* `.*` - .*$", re.MULTILINE)
_MANUAL_PAGE = re.compile(r"\bdocs/([a-z-]+)\.md")


@cache
def _table(name: str) -> Node:
    return tomllib.loads(resources.files(__name__).joinpath(f"{name}.toml").read_text("utf-8"))


def operations_of(schema: Node) -> Iterator[tuple[str, str, Node]]:
    """The method, the path and the description of each operation."""
    for path, by_method in schema["paths"].items():
        for method, operation in by_method.items():
            yield method, path, operation


def complete(result: Node, **_: Any) -> Node:
    """A post-processing hook of drf-spectacular."""
    for name, component in result["components"]["schemas"].items():
        # The bodies of requests are described like the answers that they are named after.
        owner = name.removeprefix("Patched").removesuffix("Request").removesuffix("Summary").removesuffix("WithUpdate")
        owner = owner.removeprefix("Short").removeprefix("Changed")
        if name.startswith("Paginated"):
            owner = "Page"
        _describe_properties(component, owner)

    for _method, _path, operation in operations_of(result):
        _describe_operation(operation)
        for parameter in operation.get("parameters", []):
            _describe(parameter, parameter["name"], owners=[*_with_likes(operation["operationId"]), "parameter"])
            parameter["schema"].pop("description", None)

    add_examples(operations_of(result))
    result["tags"] = _tags(result)
    return result


def _describe_operation(operation: Node) -> None:
    name = operation["operationId"]
    written = _table("operations").get(name, {})

    if "summary" in written:
        operation.setdefault("summary", written["summary"])
    if "description" in written:
        operation["description"] = written["description"]
    if "description" in operation:
        operation["description"] = _with_links(operation["description"])

    for status, response in operation["responses"].items():
        if not response["description"]:
            response["description"] = "Accepted: the job is queued." if status == "202" else "The answer."

    # An answer that no serializer shapes has its keys listed in the table.
    if "answer" in written:
        body = operation["responses"]["200"]["content"]["application/json"]["schema"]
        if "$ref" not in body:
            owners = _with_likes(name)
            keys = " ".join(_table("operations")[owner]["answer"] for owner in owners).split()
            body["properties"] = {key: {} for key in keys}
            _describe_properties(body, *owners)


def _with_likes(name: str) -> list[str]:
    """List an operation's id, and that of the operation which it is like."""
    like = _table("operations").get(name, {}).get("like")
    return [name, like] if like else [name]


def _describe_properties(component: Node, *owners: str) -> None:
    for name, field in component.get("properties", {}).items():
        # OpenAPI 3.0 ignores whatever stands beside a reference.
        if "$ref" in field:
            field["allOf"] = [{"$ref": field.pop("$ref")}]
        _describe(field, name, owners=list(owners))


def _describe(field: Node, name: str, owners: list[str]) -> None:
    """Describe a field by the table's words for this owner, else the code's, else the table's for any owner."""
    fields = _table("fields")
    candidates = [fields.get(owner, {}).get(name) for owner in owners[:1]]
    candidates.append(_LIST_OF_CHOICES.sub("", field.get("description", "")).strip())
    candidates += [fields.get(owner, {}).get(name) for owner in [*owners[1:], "any"]]

    text = next((text for text in candidates if text), "")
    if text:
        field["description"] = _with_links(_with_unit(text, name))
    else:
        field.pop("description", None)


def _with_unit(text: str, name: str) -> str:
    """Add the unit that a field's name implies to its description: `ztd_m` is in metres, and `latitude` in degrees."""
    last_word = name.rpartition("_")[2]
    unit = _table("fields")["units"].get(last_word)
    if not unit or re.search(rf"\b{unit}\b", text):
        return text
    return f"{text} In {unit}."


def _with_links(text: str) -> str:
    """Pages of the manual, as links in Markdown."""
    return _MANUAL_PAGE.sub(r"[The manual](/help/\1/)", text)


def _tags(schema: Node) -> list[Node]:
    """The groups of operations, the most used first.

    One that the table lacks comes before its last, the map page.
    """
    used = {tag for _, _, operation in operations_of(schema) for tag in operation["tags"]}
    described = _table("operations")["tags"]

    tags = [{"name": name, "description": text} for name, text in described.items() if name in used]
    undescribed = [{"name": name} for name in sorted(used - set(described))]
    return [*tags[:-1], *undescribed, *tags[-1:]]
