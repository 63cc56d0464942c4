"""Plants each kind of violation in a small tree, to show that layers.py finds it."""

import pytest
from layers import violations

TABLE = (
    "| in `ctables/src/` | holds |\n| --- | --- |\n| `a/`, `b/` | calls `base/` |\n| `base/` | the rest |\n"
)
SOUND = {
    "a/one.c": '#include "../base/low.h"\nvoid two(void);\nvoid one(void) { low(); two(); }',
    "a/two.c": "void two(void) {}",
    "b/other.h": "",
    "base/low.h": "void low(void);",
    "base/low.c": '#include "low.h"\nvoid low(void) {}',
}


@pytest.mark.parametrize(
    ("planted", "expected"),
    [
        ({}, []),
        ({"base/up.h": '#include "../b/other.h"'}, ["base/up.h includes b/other.h"]),
        ({"a/across.h": '#include "../b/other.h"'}, ["a/across.h includes b/other.h"]),
        ({"base/up.c": "void two(void);\nvoid up(void) { two(); }"}, ["base/up.c calls two in a/two.c"]),
        ({"a/two.c": "void one(void);\nvoid two(void) { one(); }"}, ["a circle: a/one.c calls two in"]),
        ({"b/x.h": '#include "y.h"', "b/y.h": '#include "x.h"'}, ["a circle: b/x.h includes b/y.h"]),
        ({"new/file.h": ""}, ["new/ is not in the table"]),
    ],
)
def test_a_planted_violation_is_found(planted, expected, tmp_path):
    sources = {f"ctables/src/{name}": text for name, text in (SOUND | planted).items()}
    for name, text in {"docs/development.md": TABLE, **sources}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    for line, start in zip(violations(tmp_path.resolve()), expected, strict=True):
        assert line.startswith(start)
