"""Ways to damage a valid sample that leave enough of it to get past a parser's first checks.

Each takes a `random.Random` and the sample's bytes, and gives bytes.
"""

import io
import json
import re
import tomllib
import zipfile

NUMBERS = [0, -1, 1, 2, 25, 0.5, 1e-9, 5e-324, 65535, 2**31, 2**63, -(2**63), 10**12, 1e30, 1e308, -1e308, 10**400]
NUMBERS += [float("nan"), float("inf")]
TIMES = [
    *("0001-01-01T00:00:00+14:00", "9999-12-31T23:59:59-12:00", "9999-12-31T23:59:59", "0001-01-01T00:00:00"),
    *("1901-01-01T00:00:00Z", "1970-01-01T00:00:00Z", "2199-12-31T23:00:00Z", "2026-03-29T02:30:00"),
    *("2026-10-25T02:30:00", "2026-01-05T00:00:00.000001Z", "2024-02-29", "9999-12-31", "24:00:00", "00:00:00"),
]
WORDS = ["", " ", "x", "-", "n/a", "unavailable", "off", "kWh", "W", "EUR/MWh", "°F", "Total", "1,5", "1.234", "1e999"]
WORDS += [
    "²",
    "٣",
    "İ",
    "\u017f",
    "\0",
    "\ud800",
    "~nobody-at-all/x",
    "..",
    "/",
    "[",
    '"',
    "\n",
    "9" * 5000,
    "a" * 5000,
]
DEEP = "[" * 5000 + "]" * 5000
_VALUES = [*NUMBERS, *TIMES, *WORDS, None, True, False, [], {}, [[]], [None], [{}], {"": {}}]
_TEXTS = [*map(str, NUMBERS), *TIMES, *WORDS]
_TOKENS = [re.compile(pattern) for pattern in (r"\d+", r"[^\W\d]+", r'[^,;\t\n<>"=()*]+', r"[^\w]", r"(?<=>)[^<]+")]


def encoded(text):
    return text.encode(errors="backslashreplace")


def in_bytes(rng, sample):
    at, count = rng.randint(0, len(sample)), rng.choice([1, 1, 2, 4, 8])
    junk = rng.choice([rng.randbytes(count), b"\xff" * count, bytes(count)])
    return sample[:at] + rng.choice([junk + sample[at + count :]] * 4 + [junk + sample[at:], sample[at + count :], b""])


def in_text(rng, sample):
    """Replaces a number, word, cell or mark, in one place or in all that have the same."""
    text = sample.decode(errors="replace")
    if not (tokens := list(rng.choice(_TOKENS).finditer(text[:20_000]))):
        return sample
    token, new = rng.choice(tokens), rng.choice([rng.choice(_TEXTS)] * 2 + [rng.choice(tokens)[0]])
    if rng.random() < 0.25 and len(new) < 100:
        return encoded(text.replace(token[0], new))
    return encoded(text[: token.start()] + new + text[token.end() :])


def in_lines(rng, sample):
    lines = sample.splitlines(keepends=True) or [b""]
    at = rng.randrange(len(lines))
    head, line, tail = lines[:at], lines[at], lines[at + 1 :]
    ways = head + tail, [*head, *[line] * rng.choice([2, 30]), *tail], [*head, line], [*head, *tail[::-1], line]
    return b"".join(rng.choice([*ways, lines[:1] + tail]))


def in_column(rng, sample):
    """Gives a whole column one value, or a few."""
    mark = max(b",;\t", key=sample.count).to_bytes()
    rows = [line.split(mark) for line in sample.split(b"\n")]
    at, values = (
        rng.randrange(max(map(len, rows))),
        [encoded(text[:40]) for text in rng.sample(_TEXTS, rng.randint(1, 2))],
    )
    for row in rows[1:]:
        row[at : at + 1] = [rng.choice(values)] * (at < len(row))
    return b"\n".join(map(mark.join, rows))


def in_elements(rng, sample):
    """Drops, repeats, empties or buries an XML element."""
    if not (starts := list(re.finditer(rb"<([\w.:]+)[^<>]*>", sample[:20_000]))):
        return sample
    start = rng.choice(starts)
    end = sample.find(closing := b"</%s>" % start[1], start.end())
    end = start.end() if end < 0 else end + len(closing)
    whole = sample[start.start() : end]
    new = rng.choice([b"", whole * 3, start[0] + closing, b"<a>" * 3000 + whole + b"</a>" * 3000])
    return sample[: start.start()] + new + sample[end:]


def _places(part):
    for key in part if isinstance(part, dict) else range(len(part)) if isinstance(part, list) else ():
        yield part, key
        yield from _places(part[key])


def _damage_tree(rng, tree):
    places = list(_places(root := [tree]))
    (part, key), (other, other_key) = rng.choice(places), rng.choice(places)
    value, way = part[key], rng.random()
    if way < 0.15 and part is not root:
        del part[key]
    elif way < 0.55 and isinstance(value, int | float | str):
        part[key] = rng.choice(TIMES + WORDS if isinstance(value, str) else NUMBERS)
    else:
        copy = json.loads(json.dumps(other[other_key], default=str))
        part[key] = rng.choice([rng.choice(_VALUES)] * 4 + [copy, [value] * 3, "<deep>"])
    return root[0]


def in_json(rng, sample):
    try:
        tree = _damage_tree(rng, json.loads(sample))
    except (ValueError, RecursionError):
        return in_text(rng, sample)
    return json.dumps(tree).replace('"<deep>"', DEEP).encode()


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {_toml(part)}" for key, part in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    if value == "<deep>":
        return DEEP
    # Half of the times are written as TOML's own.
    if isinstance(value, str | bool | None) and value not in TIMES[::2]:
        return json.dumps("" if value is None else value)
    return str(value)


def in_toml(rng, sample):
    try:
        tree = _damage_tree(rng, tomllib.loads(sample.decode()))
    except (ValueError, RecursionError):
        return in_text(rng, sample)
    table = tree if isinstance(tree, dict) else {"x": tree}
    return encoded("".join(f"{json.dumps(key)} = {_toml(value)}\n" for key, value in table.items()))


def zipped(parts):
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for name, content in parts.items():
            # With a fixed date, so that a run can be repeated.
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED, 1)
    return packed.getvalue()


def unzipped(sample):
    with zipfile.ZipFile(io.BytesIO(sample)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def in_archive(*ways, prefer=""):
    """Damages one part, and leaves the archive around it sound."""

    def damage(rng, sample):
        try:
            parts = unzipped(sample)
            name = rng.choice([*parts, *[name for name in parts if prefer in name] * 8])
        except Exception:  # An earlier step has broken the archive.
            return sample
        parts[name] = rng.choice(ways)(rng, parts[name])
        return zipped(parts)

    return damage


TEXT = in_text, in_text, in_text, in_lines, in_bytes
TABLE = *TEXT, in_column, in_lines
JSON = *[in_json] * 6, in_text, in_bytes
TOML = *[in_toml] * 6, in_text, in_text, in_lines, in_bytes
XML = *[in_text] * 4, in_elements, in_elements, in_bytes
