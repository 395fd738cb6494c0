"""Problems that version 0.1.0 pickled, as the attributes of its classes."""

from typing import Any


def released_state(setup: dict[str, Any]) -> dict[str, Any]:
    """What `Problem.__getstate__` gives now, from the attributes of a `Setup` as it was then."""
    data = vars(setup["data"])
    document = {
        "model": {"equations": list(setup["model"].equations)},
        "parameters": setup["parameters"],
        "initial": setup["initial"],
        "data": {**data["settings"], "values": data["written"]},
        "errors": {
            kind: {name: bound.written() for name, bound in setup[kind].items()}
            for kind in ("measurement", "process")
        },
    }
    read = {key: data[key] for key in ("source", "lines", "notes")}
    return {"document": document, "functions": setup["model"].functions, "read": read}
