"""The report: one page that needs nothing else, with its figures and tables beside it."""

from pathlib import Path

from sweep.analysis import efficiency
from sweep.analysis.results import Results
from sweep.figures.formulas import complaints
from sweep.figures.gallery import draw_gallery
from sweep.report import comparisons, findings, levels, methods, tables, troubles
from sweep.report.code_files import CodeFiles
from sweep.report.folder import Folder
from sweep.report.formulas import breakable, typeset
from sweep.report.table import Table, as_csv
from sweep.report.templating import render
from sweep.report.workflow_files import workflow_files
from sweep.store.manifest import package_versions
from sweep.store.reader import Store

# How much of each the page shows. The files beside it have the rest. `blocks` are the rows
# of a table on a narrow screen, until the reader asks for all.
MOST = {
    "rows": 300,
    "blocks": 12,
    "methods": 12,
    "troubles": 20,
    "code_files": 20,
    "workflows": 5,
    "workflow_lines": 200,
    "runs": 10,
}


def write_report(store: Store, output: Path) -> Path:
    """Write the report of a store, finished or not, into a folder, and return the page's path."""
    folder = Folder(output)
    results = Results.read(store)
    gains, races = efficiency.gains(results), efficiency.races(results)
    gallery = draw_gallery(results)
    tabled = _tables(results, gains, races)
    code = CodeFiles.of(store)
    workflows = workflow_files(store.manifest, code.moved)
    failures, warnings = troubles.failures(store), troubles.warnings(results)

    files = {name: text.encode() for name, text in workflows.items()} | code.files()
    files |= {"tables/rmse.csv": tables.rmse_csv(results).encode(), **_logs(store, warnings)}
    for table in tabled.values():
        files |= table.files()
    for picture in (picture for kind in gallery.pictures.values() for picture in kind):
        files |= picture.files()
    files["index.html"] = render(
        "sweep.report",
        "report.html",
        store=store,
        results=results,
        progress=findings.progress(results),
        suspect=findings.suspect_references(results),
        spread=findings.spread_references(results),
        complaints=complaints(results.labels),
        typeset=typeset,
        breakable=breakable,
        methods=methods.descriptions(results),
        key_to_chains=methods.key_to_chains(results),
        rates=findings.rates(results),
        caveats=findings.caveats(results),
        efficiency=comparisons.efficiency(results, races, gains),
        sums=list(levels.sums(results)),
        gallery=gallery,
        tables=tabled,
        failures=failures,
        warnings=warnings,
        workflows=workflows,
        code=code,
        version=package_versions().get("rqmc-sweep", ""),
        most=MOST,
    )
    folder.replace(files)
    return output / "index.html"


def _tables(
    results: Results, gains: list[efficiency.Gain], races: list[efficiency.Race]
) -> dict[str, Table]:
    every = [
        tables.verdicts(results),
        tables.slopes(results),
        comparisons.time_to_accuracy(results, races),
        comparisons.error_reduction(results, gains),
        tables.prices(results),
        *levels.tables(results),
    ]
    return {table.name: table for table in every if table.rows}


def _logs(store: Store, warnings: list[troubles.Trouble]) -> dict[str, bytes]:
    """Every failure and warning, a row for each cell."""
    logs = {
        "failures": [{"traceback": "", **failure} for failure in store.failures()],
        "warnings": [c._asdict() | {"warning": w.message} for w in warnings for c in w.cells],
    }
    columns = {"failures": ["error", "traceback"], "warnings": ["warning"]}
    texts = {k: as_csv(v, ["model", "K", "d", "method", *columns[k]]) for k, v in logs.items() if v}
    return {
        f"tables/{k}.csv": text.encode("utf-8", "backslashreplace") for k, text in texts.items()
    }
