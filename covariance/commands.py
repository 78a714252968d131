"""What each command does. Each returns the report for the terminal."""

import json
import logging
import warnings
from argparse import Namespace
from collections.abc import Callable
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import covariance
from covariance.config import Config
from covariance.config_files import config_text, load_config, parse_settings
from covariance.errors import InputError
from covariance.loading import result_file
from covariance.output import check_writable, write_text
from covariance.plot_process import plotter
from covariance.result import FORMAT_VERSION
from covariance.rows import Rows

_ANNOUNCED_SECONDS = 15
_ROWS_WORTH_SENDING = 2000


def run_init(options: Namespace) -> str:
    package = Path(__file__).parent
    folder = package / "examples" if (package / "examples").is_dir() else package.parent / "configs"
    names = sorted(path.stem for path in folder.glob("*.yaml"))
    if options.name is None:
        return "Examples: " + ", ".join(names)
    name = options.name.removesuffix(".yaml").lower()
    if name not in names:
        nearest = "".join(f"Did you mean {match}? " for match in get_close_matches(name, names, 1))
        raise InputError(f"no example {options.name!r}. {nearest}There are {', '.join(names)}")
    config = folder / f"{name}.yaml"
    sources = [
        config,
        *filter(None, (getattr(term, "file", None) for term in load_config(config).power)),
    ]
    targets = {(options.output or Path()) / source.name: source.read_text() for source in sources}
    for target, text in targets.items():
        if target.exists() and target.read_text(errors="replace") != text:
            raise InputError(f"{target}: exists and differs. Move it, or choose another --output")
    written = [write_text(target, text) for target, text in targets.items()]
    return f"{_wrote(written)}\nnext:       npcf-cov build {written[0]}"


def run_build(options: Namespace) -> str:
    config = _config(options, options.config)
    is_plain = not (options.no_plots or options.dry_run or options.store)
    with plotter(is_plain and Rows(config).size <= _ROWS_WORTH_SENDING) as plot:
        return _build(options, config, plot)


def _build(options: Namespace, config: Config, plot: Callable[..., list[Path]]) -> str:
    from covariance import resources
    from covariance.builder import build_model
    from covariance.model import Model

    folder = _folder(options)
    model = Model.of(config)
    needs = resources.estimate(model, options.store)
    if options.dry_run:
        try:
            resources.check_memory(model, options.store)
        except InputError as refusal:
            warnings.warn(str(refusal), stacklevel=1)
        return str(needs)
    path = folder / ("covariance.h5" if options.store else "covariance.npz")
    check_writable(folder, path.name)
    resources.check_memory(model, options.store)
    if not options.store:
        resources.check_disk(folder, needs.matrix_bytes)
    if needs.seconds > _ANNOUNCED_SECONDS:
        logging.getLogger("covariance").info("%s", needs)

    store = path if options.store else None
    result = build_model(model, store, options.workers, options.scheduler, not options.quiet)
    condition = "not computed for a store; load it, cut it, and ask for condition_number"
    if not options.store:
        result.save(path)
        condition = f"{result.condition_number:.3g} (of the correlation matrix)"
        if advice := result._conditioning_advice():
            warnings.warn(advice, stacklevel=1)
    if (other := path.with_suffix(".npz" if options.store else ".h5")).exists():
        warnings.warn(f"{other} is from an earlier build. Remove it if it is stale", stacklevel=1)
    written = [path]
    if not options.no_plots:
        written += plot(result, folder, format=options.format, name=options.config.stem)
    rows = model.rows
    return (
        f"size:       {rows.size:,} x {rows.size:,} ({rows.statistic.name}, "
        f"in blocks of {rows.block_size:,} rows)\n"
        f"method:     {result.method}\n"
        f"error:      {result.error_estimate:.1e} estimated, {config.accuracy:g} allowed\n"
        f"condition:  {condition}\n{_wrote(written)}"
    )


def run_plot(options: Namespace) -> str:
    file = result_file(options.result)
    folder, name = options.output or file.parent, file.resolve().parent.name
    check_writable(folder)
    return _wrote(covariance.plot(covariance.load(file), folder, format=options.format, name=name))


def run_export(options: Namespace) -> str:
    file = result_file(options.result)
    path = (options.output or file.parent) / f"{file.stem}.txt"
    covariance.load(file).export(path)
    return _wrote([path])


def run_mock(options: Namespace) -> str:
    config, folder = _config(options, options.config), _folder(options, "mocks")
    covariance.make_mocks(
        config, options.count, seed=options.seed, output=folder, progress=not options.quiet
    )
    return f"wrote:      {options.count} mocks as {folder / f'mock*.zeta_{config.statistic}.txt'}"


def run_compare(options: Namespace) -> str:
    from covariance.measurements import checked_mocks

    rivals = [path for path in options.files if path.suffix.lower() in (".yaml", ".yml")]
    configs = {path: _config(options, path) for path in (options.config, *rivals)}
    first = Rows(configs[options.config])
    for path, config in configs.items():
        if Rows(config).identity != first.identity:
            raise InputError(
                f"{path}: to be ranked it needs the rows and basis of {options.config}"
            )
    folder = _folder(options, "comparison")
    check_writable(folder, "comparison.json")
    files = [path for path in options.files if path not in rivals]
    mocks = checked_mocks(first.config, slice(None), files, options.connected)
    results = {
        path: covariance.compare(config, mocks, progress=not options.quiet)
        for path, config in configs.items()
    }

    ranked = sorted(results, key=lambda path: -results[path].log_likelihood)
    ranking = [{"config": str(path), **results[path].summary()} for path in ranked]
    summary = results[options.config].summary() | ({"ranking": ranking} if rivals else {})
    written = [_write_json(folder / "comparison.json", summary)]
    for place, (path, result) in enumerate([] if options.no_plots else results.items()):
        own_folder = folder / f"{place + 1}_{path.stem}" if place else folder
        written += result.plot(own_folder, format=options.format, name=path.stem)
    lines = [_judgement(results[options.config])]
    if rivals:
        lines.append("ranking:    ln L - best    chi2/dof  config")
        best = results[ranked[0]].log_likelihood
        lines += [
            f"{place:<12}{results[path].log_likelihood - best:>11,.1f} "
            f"{results[path].chi2_per_dof:>11.4g}  {path}"
            for place, path in enumerate(ranked, 1)
        ]
    return "\n".join([*lines, _wrote(written)])


def run_fit(options: Namespace) -> str:
    config, folder = _config(options, options.config), _folder(options, "fit")
    check_writable(folder, "fit.json", "fitted.yaml")
    result = covariance.fit(config, options.files, options.free, connected=options.connected)
    summary = {"parameters": result.parameters, "correlation": result.correlation.tolist()}
    written = [
        _write_json(folder / "fit.json", summary | result.comparison.summary()),
        write_text(folder / "fitted.yaml", config_text(result.config)),
    ]
    if not options.no_plots:
        name = f"{options.config.stem}, fitted"
        written += result.comparison.plot(folder, format=options.format, name=name)
    lines = [
        f"fitted:     {name} = {found['value']:.4g} +- {found['error']:.2g}"
        for name, found in result.parameters.items()
    ]
    return "\n".join([*lines, _judgement(result.comparison), _wrote(written)])


def _config(options: Namespace, path: Path) -> Config:
    return load_config(path, parse_settings(options.set))


def _folder(options: Namespace, *inside: str) -> Path:
    return options.output or Path("results", options.config.stem, *inside)


def _write_json(path: Path, content: dict[str, Any]) -> Path:
    stamp = {"format_version": FORMAT_VERSION, "version": covariance.__version__}
    return write_text(path, json.dumps(stamp | content, indent=1) + "\n")


def _judgement(result: "covariance.Comparison") -> str:
    return (
        f"mocks:      {result.mocks:,}, of {result.dimension:,} rows\n"
        f"chi2/dof:   {result.chi2_per_dof:.4f} +- {result.chi2_per_dof_error:.4f}\n"
        f"ln L:       {result.log_likelihood:,.1f}\n"
        f"verdict:    {result.verdict}"
    )


def _wrote(paths: list[Path]) -> str:
    return "wrote:      " + "\n            ".join(map(str, paths))
