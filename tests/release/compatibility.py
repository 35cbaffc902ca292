"""Finds what would break a program that was written against an earlier JSON schema."""

_LOWER_BOUNDS = ("minimum", "exclusiveMinimum", "minLength", "minItems")
_UPPER_BOUNDS = ("maximum", "exclusiveMaximum", "maxLength", "maxItems")
_FIXED = ("default", "pattern", "format", "position")


def breaks(old, new):
    """Each maps a name to what it `takes` and what it `gives`, as schemas whose references are resolved."""
    for name, schemas in old.items():
        if name not in new:
            yield f"{name} is gone"
            continue
        for way, schema in schemas.items():
            yield from _compare(schema, new[name].get(way, {"type": "null"}), f"{name} {way}", way == "takes")


def resolved(schema, document):
    if isinstance(schema, list):
        return [resolved(one, document) for one in schema]
    if not isinstance(schema, dict):
        return schema
    own = {key: resolved(value, document) for key, value in schema.items() if key not in ("$ref", "$defs")}
    if "$ref" not in schema:
        return own
    target = document
    for key in schema["$ref"].split("/")[1:]:
        target = target[key]
    return resolved(target, document) | own


def _options(schema):
    return [option for one in schema.get("anyOf", schema.get("oneOf", ())) for option in _options(one)] or [schema]


def _compare(old, new, place, is_input):
    """Whatever could be sent must still be taken. Whatever can be given must be of a kind that was known."""
    for key in _FIXED if is_input else ():
        if old.get(key) != new.get(key) and not (key == "default" and key not in old):
            yield f"{place}: its {key} changed from {old.get(key)!r} to {new.get(key)!r}"
    for option in _options(old if is_input else new):
        others = [one for one in _options(new if is_input else old) if one.get("type") in (option.get("type"), None)]
        pairs = [(option, one) if is_input else (one, option) for one in others]
        found = [list(_compare_alike(*pair, place, is_input)) for pair in pairs]
        if not found:
            yield f"{place}: it {'no longer takes' if is_input else 'may now be'} {option.get('type', 'anything')}"
        yield from min(found, key=len, default=())


def _compare_alike(old, new, place, is_input):
    def values(schema):
        return schema.get("enum") or ([schema["const"]] if "const" in schema else [])

    if values(new) and (lost := [value for value in values(old) if value not in values(new)]):
        yield f"{place}: {lost[0]!r} is gone"
    required_before, required = set(old.get("required", ())), set(new.get("required", ()))
    if is_input:
        if values(new) and not values(old):
            yield f"{place}: it takes only {values(new)}"
        for key in (key for key in (*_LOWER_BOUNDS, *_UPPER_BOUNDS) if key in new):
            if key not in old or (new[key] > old[key] if key in _LOWER_BOUNDS else new[key] < old[key]):
                yield f"{place}: its {key} is stricter"
        yield from (f"{place}.{name} is now required" for name in sorted(required - required_before))
    else:
        yield from (f"{place}.{name} may now be missing" for name in sorted(required_before - required))
    for name, schema in old.get("properties", {}).items():
        if name in new.get("properties", {}):
            yield from _compare(schema, new["properties"][name], f"{place}.{name}", is_input)
        else:
            yield f"{place}.{name} is gone"
    for key in ("items", "additionalProperties"):
        if isinstance(old.get(key), dict):
            yield from _compare(old[key], new[key] if isinstance(new.get(key), dict) else {}, f"{place}[]", is_input)
    for index, pair in enumerate(zip(old.get("prefixItems", ()), new.get("prefixItems", ()), strict=False)):
        yield from _compare(*pair, f"{place}[{index}]", is_input)
