import math

import pytest

from validation.paper import __main__ as command
from validation.paper.table import Row, at_least, at_most, near


@pytest.mark.parametrize(
    ("ours", "limit", "broken"),
    [
        (1.0, at_most(1), False),
        (1.1, at_most(1), True),
        (0.9, at_least(1), True),
        (1.02, near(1, 0.03), False),
        (0.96, near(1, 0.03), True),
        (5.0, None, False),
        (math.nan, None, True),
    ],
)
def test_a_broken_limit_sets_the_exit_status(ours, limit, broken, monkeypatch, tmp_path, capsys):
    row = Row("case", "quantity", "", ours, limit)
    monkeypatch.setattr(command, "SECTIONS", [(lambda folder: [row], True)])
    assert command.main(["-o", str(tmp_path)]) == broken
    assert ("BROKEN" in capsys.readouterr().out) == broken
    assert "quantity" in (tmp_path / "table.md").read_text()
