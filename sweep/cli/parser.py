"""The commands and their flags."""

import argparse
from collections.abc import Sequence
from typing import Any

_FORMATS = ("table", "csv", "json")
_TABLES = ("slopes", "rmse", "estimates", "prices", "levels", "complexity")


class _DescribeSteps(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from sweep.workflow.method_keys import describe_steps  # Numba is slow to import

        print(describe_steps())
        parser.exit()


class _ShowVersion(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from sweep.store.manifest import FORMAT_VERSION, package_versions  # they need NumPy

        version = package_versions().get("rqmc-sweep", "(not installed)")
        print(f"rqmc-sweep {version}, store format {FORMAT_VERSION}")
        parser.exit()


def _lower(typed: str) -> str:
    return typed.strip().lower()


def parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = _build_parser()
    options, rest = parser.parse_known_args(arguments)
    # Before Python 3.12, argparse misses an optional positional that comes after a flag.
    if options.command == "query" and rest and _lower(rest[0]) in _TABLES:
        options.table = _lower(rest.pop(0))
    if rest:
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    return options


def _build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="sweep",
        description="Randomized quasi-Monte Carlo studies, from a laptop to a cluster.",
        epilog="example:\n  sweep run quick && sweep report results/quick.zarr\n\n"
        "exit codes: 0 done, 1 work failed or is incomplete, 2 bad input, 130 interrupted",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    text = "show the package's version, and the format of the stores that it writes"
    parser.add_argument("--version", action=_ShowVersion, nargs=0, help=text)
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    studies = _run, _plan, _status, _reduce, _query, _report, _merge, _prune
    for add in (*studies, _integrate, _price, _example):
        add(commands)
    return parser


def _command(commands: Any, name: str, purpose: str, *examples: str) -> argparse.ArgumentParser:
    return commands.add_parser(
        name,
        help=purpose,
        description=f"{purpose[0].upper()}{purpose[1:]}.",
        epilog="example:\n" + "\n".join(f"  sweep {name} {example}" for example in examples),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )


def _takes_workflow(parser: argparse.ArgumentParser) -> None:
    text = "a TOML file, a built-in name, or a table with a model in each row (.csv, .tsv, .xlsx)"
    parser.add_argument("workflow", metavar="WORKFLOW", help=text)
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="change a key of the workflow, such as model.asian.K=[90,110]; may be repeated",
    )
    text = "the table's column that names the models; default: id or model"
    parser.add_argument("--id", metavar="COLUMN", help=text)
    text = "the table's columns that are not keys, such as desk,notional"
    parser.add_argument("--keep", action="append", metavar="COLUMNS", help=text)
    text = "what to compute of each option, such as price,delta,gamma,vega"
    parser.add_argument("--outputs", action="append", metavar="LIST", help=text)


def _takes_store(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("store", metavar="STORE", help="the folder that `sweep run` wrote")


def _takes_format(parser: argparse.ArgumentParser, formats: tuple[str, ...] = _FORMATS) -> None:
    parser.add_argument("--format", type=_lower, choices=formats, default="table")


def _run(commands: Any) -> None:
    purpose = "compute what the store lacks of a workflow, and fit the slopes"
    examples = "quick", "paper --set n=2^7..2^12 --workers 4", "study.toml --cluster slurm.toml"
    parser = _command(commands, "run", purpose, *examples)
    _takes_workflow(parser)
    parser.add_argument("--store", metavar="PATH", help="default: results/NAME.zarr")
    text = "list the steps that a [method.NAME] table may have, with their keys"
    parser.add_argument("--help-methods", action=_DescribeSteps, nargs=0, help=text)
    _takes_cluster(parser, "one for each core")


def _takes_cluster(parser: argparse.ArgumentParser, default: str) -> None:
    parser.add_argument("--dashboard", metavar="HOST:PORT", help="default: 127.0.0.1:8787")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", metavar="N", help=f"local processes; default: {default}")
    where.add_argument("--scheduler", metavar="ADDRESS", help="join a running Dask scheduler")
    where.add_argument("--scheduler-file", metavar="FILE", help="the same, by its scheduler file")
    where.add_argument("--cluster", metavar="FILE", help="submit jobs, as a cluster file says")


def _plan(commands: Any) -> None:
    purpose = "show the cells, what is already done, and the time and memory that the rest needs"
    parser = _command(commands, "plan", purpose, "paper", "paper --cluster slurm.toml")
    _takes_workflow(parser)
    parser.add_argument("--store", metavar="PATH", help="default: results/NAME.zarr")
    parser.add_argument("--cluster", metavar="FILE", help="also show this cluster's job script")
    parser.add_argument(
        "--seconds-per-point",
        metavar="S",
        help="the time of one evaluation, so that no function of yours need be called",
    )
    _takes_format(parser, ("table", "json"))


def _status(commands: Any) -> None:
    purpose = "show progress and failures, also during a run"
    parser = _command(commands, "status", purpose, "results/paper.zarr")
    _takes_store(parser)
    _takes_format(parser, ("table", "json"))


def _reduce(commands: Any) -> None:
    purpose = "fit the slopes again, without simulating"
    parser = _command(commands, "reduce", purpose, "results/paper.zarr --fit-from 2^10")
    _takes_store(parser)
    parser.add_argument("--fit-from", metavar="N", help="the smallest n fitted; 1 fits them all")
    parser.add_argument("--allowance", metavar="X", help="how far above theory a slope may lie")


def _query(commands: Any) -> None:
    examples = (
        "results/paper.zarr slopes --model heston --method cqmc_is",
        "results/paper.zarr rmse --K 100 --n 2^10..2^16 --format csv",
    )
    parser = _command(commands, "query", "print results", *examples)
    _takes_store(parser)
    parser.add_argument("table", nargs="?", type=_lower, choices=_TABLES, default="slopes")
    for name in ("model", "K", "d", "method", "n"):
        what = "this label" if name in ("model", "method") else "this value, or a range A..B"
        text = f"keep only {what}; may be repeated"
        parser.add_argument(f"--{name}", action="append", metavar=name[0].upper(), help=text)
    _takes_format(parser, (*_FORMATS, "latex"))


def _report(commands: Any) -> None:
    purpose = "write an HTML page with the finding, and its figures and tables as files"
    parser = _command(commands, "report", purpose, "results/paper.zarr --output report")
    _takes_store(parser)
    parser.add_argument("--output", metavar="DIR", help="default: NAME-report, beside the store")


def _merge(commands: Any) -> None:
    parser = _command(commands, "merge", "join stores", "a.zarr b.zarr --store both.zarr")
    parser.add_argument("sources", nargs="+", metavar="STORE", help="they are left as they are")
    parser.add_argument(
        "--store", required=True, metavar="PATH", help="a new store, or one to add to"
    )


def _prune(commands: Any) -> None:
    purpose = "withdraw what is missing and this workflow does not ask for; no estimate is deleted"
    parser = _command(commands, "prune", purpose, "results/paper.zarr paper")
    _takes_store(parser)
    _takes_workflow(parser)


def _integrate(commands: Any) -> None:
    purpose = "estimate the mean of every (model, K, d) to a tolerance"
    costly = "pde.toml --tolerance 0.1% --max-seconds 86400 --cluster slurm.toml --store pde"
    _takes_tolerance(_command(commands, "integrate", purpose, "quick --tolerance 1e-4", costly))


def _price(commands: Any) -> None:
    purpose = "price every (model, K, d) to a tolerance: `integrate`, with a column named price"
    book = "trades.csv --tolerance 0.01 --outputs price,delta --output prices.xlsx"
    _takes_tolerance(_command(commands, "price", purpose, "quick --tolerance 1e-4", book))


def _takes_tolerance(parser: argparse.ArgumentParser) -> None:
    _takes_workflow(parser)
    text = (
        "half of a 95%% interval: 1e-4; or 0.1%% of the value; or either, as 0.1%%,1e-4; or by "
        "output, as price=0.1%%,gamma=1e-4"
    )
    parser.add_argument("--tolerance", required=True, metavar="X", help=text)
    parser.add_argument("--max-seconds", default=60, metavar="S", help="for each row; default: 60")
    text = "a folder that keeps what has been computed, to resume or to go on from"
    parser.add_argument("--store", metavar="PATH", help=text)
    _takes_cluster(parser, "none, so all is done in this process")
    parser.add_argument("--output", metavar="FILE", help="also write a .csv, .xlsx or .json file")
    _takes_format(parser)


def _example(commands: Any) -> None:
    purpose = "list the built-in workflows, tables and cluster files, or print one"
    parser = _command(commands, "example", purpose, "quick > study.toml")
    parser.add_argument("name", nargs="?", metavar="NAME")
