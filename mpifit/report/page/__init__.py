"""report.html and its figures, made from the contents of a results file alone."""

from pathlib import Path
from typing import Any

from jinja2 import Environment

from mpifit.report import render_text
from mpifit.runtime.store import read_results, write_atomic

PAGE_NAME = "report.html"
_TEXT = Environment(autoescape=True).from_string("<pre>{{ text }}</pre>")


def render_page(results: dict[str, Any]) -> dict[str, str]:
    """Contents by file name."""
    return {PAGE_NAME: f'<!doctype html><meta charset="utf-8"><title>mpifit</title>{fragment(results)}\n'}


def fragment(results: dict[str, Any]) -> str:
    """HTML without a script, for a notebook."""
    return _TEXT.render(text=render_text(results))


def write_report(run: str | Path) -> Path:
    for name, content in render_page(read_results(Path(run) / "results.h5")).items():
        write_atomic(Path(run) / name, content)
    return Path(run) / PAGE_NAME
