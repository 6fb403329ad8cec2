"""Writes a run's views, and prints its tables."""

from pathlib import Path

from picodec.system.files import write_atomically
from picodec.system.tables import write_table
from picodec.system.terminal import print_table, printable, say
from picodec_eval.analysis.curves import Analysis
from picodec_eval.analysis.published import compressai_files, file_stem
from picodec_eval.views import figures, tables
from picodec_eval.views.rows import result_rows, summary_rows

FAILURES_PRINTED = 20


def write_results(analysis: Analysis, folder: Path) -> None:
    write_table(folder / "results.csv", *result_rows(analysis.results))
    write_table(folder / "summary.csv", *summary_rows(analysis.results))
    curves = dict(compressai_files(analysis.results))
    for name, text in curves.items():
        write_atomically(folder / "compressai" / name, text)
    for file in (folder / "compressai").glob("*.json"):
        # Only our own: a user may keep published curves beside them.
        if file.name not in curves and b'"description": "pico-eval, ' in file.read_bytes():
            file.unlink()


def write_exports(analysis: Analysis, folder: Path) -> None:
    used: set[str] = set()
    for chart in figures.charts(analysis):
        figure, stem = figures.plot([chart]), file_stem(chart.metric, used)
        write_atomically(folder / "figures" / f"{stem}.svg", figures.render(figure, "svg"))
        write_atomically(folder / "figures" / f"{stem}.pdf", figures.render(figure, "pdf"))
    for name, table in {
        "summary": tables.summary_table(analysis.results),
        "bd-rate": tables.bd_table(analysis),
        "matched-rates": tables.matched_table(analysis),
        "speed": tables.speed_table(analysis.results),
    }.items():
        write_atomically(folder / "tables" / f"{name}.md", table.markdown())
        write_atomically(folder / "tables" / f"{name}.tex", table.latex())


def print_analysis(analysis: Analysis, folder: Path) -> None:
    for table in (tables.summary_table(analysis.results), tables.bd_table(analysis)):
        if table.rows:
            print(printable(table.caption))
            print_table(table.header, table.rows, table.text_columns)
            print()
    for note in analysis.notes:
        print(f"Note: {printable(note)}")
    failures = tables.failure_table(analysis.results, FAILURES_PRINTED)
    for codec, images, error in failures.rows:
        say("failed", f"{codec} {images}: {error}")
    if failures.rows:
        print(f"{failures.caption}.")
    print(f"Report: {folder / 'report.html'}")
