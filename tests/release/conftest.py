import pytest
from matplotlib.figure import Figure

pytest.register_assert_rewrite("tests.release.checks")


@pytest.fixture
def blank_figures(monkeypatch):
    """Figures are saved empty: rendering is most of a command's time, and no look is pinned."""
    save = Figure.savefig
    monkeypatch.setattr(
        Figure, "savefig", lambda _, *args, **options: save(Figure(), *args, **options)
    )
