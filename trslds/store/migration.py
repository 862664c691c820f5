"""What posteriors of earlier formats mean today. Their arrays are read, and go on, as they were written.

In formats 1 to 3 all chains have the tree that the options give, and no draw has a log likelihood. The folder `search`
holds the trees from which one was picked for all the chains to begin in. It is kept, but nothing rests on it.
"""

from collections.abc import Iterator
from typing import Any

from trslds.spec import Request, Spec
from trslds.store.hierarchy import Attributes, stamp
from trslds.store.objects import Objects

_OWN_TREES = 4


def has_own_trees(attributes: Attributes) -> bool:
    return bool(attributes["format_version"] >= _OWN_TREES)


def migrated(attributes: Attributes) -> Attributes:
    """With the attributes that format 4 added. `shared_start` counts the first chains, which began in one tree."""
    chains = attributes["options"]["chains"]
    return {"wanted_chains": chains, "shared_start": 0 if has_own_trees(attributes) else chains} | attributes


def before_any_chain(attributes: Attributes) -> Attributes:
    """A store whose search never ended has no draws, so it takes the present format. Its chains find their shapes."""
    if has_own_trees(attributes):
        return attributes
    kept = {name: value for name, value in attributes.items() if name not in ("parents", "leaf_nodes")}
    if "tree" in attributes["searched"]:
        kept["options"] = attributes["options"] | {"tree": "auto"}
        kept["searched"] = [name for name in attributes["searched"] if name != "tree"]
    return kept | stamp("posterior") | {"shared_start": 0, "began_as": attributes["format_version"]}


def kept_defaults(attributes: Attributes, request: Request) -> dict[str, Any]:
    """These stores were begun under other defaults. Where one of today's would be refused, it means the store's own."""
    if has_own_trees(attributes) and "began_as" not in attributes:
        return {}
    held: dict[str, Any] = {"drift": 0} | attributes["options"]
    usual, searched = Spec().model_dump(), attributes.get("searched", [])
    names = ["warmup", "emission", "drift", *(name for name in ("chains", "draws") if held[name] > usual[name])]
    # The rules for these have changed too, so "auto" could now settle on another value.
    names += [name for name in ("channel_lags", "tails", "sticky") if "tails" in held and name not in searched]
    return {name: held[name] for name in names if getattr(request, name) == usual[name]}


def migrated_checkpoint(saved: dict[str, Any], spec: Spec) -> dict[str, Any]:
    """In format 1 a family has at most one unknown of its own, under the key `spread`."""
    own = spec.build_family().variables if "spread" in saved else ()
    return saved | {f"emission.{name}": saved["spread"] for name in own}


def search_records(objects: Objects) -> Iterator[tuple[str, bytes]]:
    for key in sorted(objects.sizes("search")):
        if key.endswith(".npz"):
            yield key, objects.get(key) or b""
