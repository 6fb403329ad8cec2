"""The `pico-eval` command."""

from collections.abc import Sequence
from contextlib import ExitStack, chdir
from pathlib import Path
from typing import Annotated, NoReturn

from typer import Argument, Option

from picodec import UsageError
from picodec.datasets.votes import Votes, read_judgements
from picodec.system import terminal
from picodec.system.files import refuse_overwrite
from picodec_eval.analysis.agreement import agreement_sheets, score_pairs, write_sheets
from picodec_eval.analysis.curves import Analysis
from picodec_eval.analysis.published import read_published
from picodec_eval.api import evaluate, write_views
from picodec_eval.run.plan import plan_metrics
from picodec_eval.run.request import check_range
from picodec_eval.run.runfile import RunFile, parse_numbers
from picodec_eval.store.results import load_results
from picodec_eval.store.runs import FILE_NAME, read_store
from picodec_eval.studies.cli import app as study_app
from picodec_eval.views.folder import print_analysis, write_exports
from picodec_eval.views.tables import number

app = terminal.new_app(
    "Compare image codecs at real bitrates. A SPEC is name[:option=value]..., where commas sweep; "
    "'picodec list' shows the names."
)
app.add_typer(study_app, name="study")
Metrics = Annotated[list[str] | None, Option("--metric", metavar="SPEC", help="Repeat for more.")]
Anchor = Annotated[str | None, Option(metavar="CODEC", help="For BD-rates. [default: the first]")]
BdRange = Annotated[str | None, Option(metavar="X,Y", help="Take BD-rates between these rates.")]


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    terminal.run_app(app, "pico-eval", arguments)


@app.command()
def run(
    images: Annotated[
        list[Path] | None, Argument(help="Pictures, folders, IDX files, or a .toml run file.")
    ] = None,
    codecs: Annotated[
        list[str] | None, Option("--codec", metavar="SPEC", help="Repeat for more.")
    ] = None,
    metrics: Metrics = None,
    bpp: Annotated[str | None, Option(metavar="X,Y", help="Aim each image at these rates.")] = None,
    limit: Annotated[int | None, Option(help="Take only the first so many images.")] = None,
    size: Annotated[int | None, Option(help="Crop and scale each to a square this wide.")] = None,
    out: Annotated[Path | None, Option(metavar="DIR", help="The run's folder.")] = None,
    jobs: Annotated[int | None, Option(help="Worker processes. [default: one a core]")] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="A Dask scheduler.")] = None,
    device: Annotated[
        str | None, Option(help="For metrics and learned codecs: cpu, cuda, mps.")
    ] = None,
    timeout: Annotated[float | None, Option(help="Seconds for one cell. [default: 600]")] = None,
    anchor: Anchor = None,
    bd_range: BdRange = None,
) -> int:
    """Code and score every image. The same command continues, and computes only what is new.

    Without options it compares jpeg, webp and avif by psnr and ms-ssim.
    """
    run_files = [path for path in images or [] if path.suffix.lower() == ".toml"]
    if len(run_files) > 1:
        raise UsageError("give one run file at a time")
    flags = {
        "images": [
            path.absolute() if run_files else path for path in images or [] if path not in run_files
        ],
        "codecs": codecs,
        "metrics": metrics,
        "bpp": parse_numbers(bpp, "--bpp"),
        "out": out.absolute() if out and run_files else out,
        "limit": limit,
        "size": size,
        "jobs": jobs,
        "scheduler": scheduler,
        "device": device,
        "timeout": timeout,
        "anchor": anchor,
        "bd_range": parse_numbers(bd_range, "--bd-range"),
    }
    written = RunFile.from_toml(run_files[0]).given() if run_files else {}
    asked = RunFile.parse("run", written | {k: v for k, v in flags.items() if v not in (None, [])})
    if asked.out is None:
        raise UsageError("name a folder for the results with --out")
    request = asked.request(terminal.debugging())
    with chdir(run_files[0].parent if run_files else Path()), evaluate(request) as analysis:
        print_analysis(analysis, asked.out.absolute() if run_files else asked.out)
        failed = analysis.results.failures or analysis.results.problems
    return terminal.SOME_WORK_FAILED if failed else terminal.DONE


@app.command()
def report(
    folders: Annotated[list[Path], Argument(metavar="DIR...", help="Runs; several are merged.")],
    anchor: Anchor = None,
    published: Annotated[
        list[Path] | None, Option(metavar="FILE.json", help="A curve in CompressAI's format.")
    ] = None,
    bd_range: BdRange = None,
    studies: Annotated[
        list[Path] | None,
        Option("--study", metavar="DIR", help="Besides those in the runs' own folders."),
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="[default: the run, or 'merged' in the first run]")
    ] = None,
) -> None:
    """Write the report again, with figures as SVG and PDF and tables as Markdown and LaTeX."""
    target = out or (folders[0] if len(folders) == 1 else folders[0] / "merged")
    if (target / FILE_NAME).exists() and not any(target.samefile(folder) for folder in folders):
        raise UsageError(f"{target} holds another run; choose another --out")
    overlays = [read_published(path) for path in published or []]
    with ExitStack() as stack:
        results = load_results([stack.enter_context(read_store(folder)) for folder in folders])
        analysis = Analysis(
            results, anchor, overlays, check_range(parse_numbers(bd_range, "--bd-range"))
        )
        write_views(analysis, target, studies or [])
        write_exports(analysis, target)
        print_analysis(analysis, target)
    print(f"Figures and tables: {target / 'figures'}, {target / 'tables'}")


@app.command()
def agreement(
    source: Annotated[
        Path,
        Argument(metavar="VOTES", help="A CSV of votes or scores, or BAPPS's or CLIC's folder."),
    ],
    out: Annotated[Path, Option(metavar="DIR", help="Where the tables go.")],
    metrics: Metrics = None,
    device: Annotated[str, Option(help="cpu, cuda or mps.")] = "cpu",
) -> int:
    """Score metrics against people; by default psnr, ms-ssim, lpips and deep-perceptual."""
    measures = plan_metrics(metrics or ["psnr", "ms-ssim", "lpips", "deep-perceptual"])
    judged = read_judgements(source)
    for name in ("agreement", "differences", "ceiling"):
        refuse_overwrite(out / f"{name}.csv", source)
    out.mkdir(parents=True, exist_ok=True)
    found = score_pairs(judged, measures, device)
    sheets = agreement_sheets(judged, found)
    write_sheets(out, sheets)
    for name, sheet in sheets.items():
        if sheet.rows:
            rows = [[*map(number, row)] for row in sheet.rows]
            terminal.print_table(sheet.header, rows, 2 if name == "differences" else 1)
            print()
    if isinstance(judged, Votes) and judged.simulated:
        print(f"{judged.simulated} of these votes are simulated, not people's.")
    print(f"Intervals are 95%, over {len(judged.references)} pictures. Tables: {out}")
    return terminal.SOME_WORK_FAILED if any(scores.error for scores in found) else terminal.DONE
