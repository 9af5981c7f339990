"""The command `learn`: priors for the cycle, from histories or their fits."""

from argparse import Namespace
from typing import Any

import creditbayes as cb
from creditbayes.cli import arguments
from creditbayes.cli.outcome import Outcome, is_fit, labelled
from creditbayes.errors import DataError
from creditbayes.report.document import Section, TextTable


def learn(args: Namespace) -> Outcome:
    """Each file is one history, or with `--by` each segment of one file."""
    if args.priors:
        raise DataError("Learning under learned priors narrows them. Leave --priors out.")
    files = labelled(args.files)
    histories = (
        arguments.segments(args) if args.by else {k: _one(args, f) for k, f in files.items()}
    )
    priors = cb.learn_priors(
        histories,
        arguments.model(args),
        arguments.weights(args),
        args.robust,
        args.seed,
        client=args.scheduler,
        folder=args.folder,
        draws=args.draws,
    )
    cb.save_priors(priors, args.output)
    points = {name: prior._scipy.ppf([0.5, 0.05, 0.95]) for name, prior in priors.items()}
    rows = [
        [name, str(priors[name]), f"{median:.3f}", f"{low:.3f} to {high:.3f}"]
        for name, (median, low, high) in points.items()
    ]
    table = TextTable(["Parameter", "Prior", "Median", "90% interval"], rows)
    done = f"Wrote {args.output}. Give it to report, fit or backtest with --priors."
    values = {name: {"family": p.family, **p.parameters} for name, p in priors.items()}
    return Outcome([Section("priors", "Learned priors", [table, done])], values, is_by_name=True)


def _one(args: Namespace, file: str) -> Any:
    """A bad file stands as its error, so that the others are still used."""
    try:
        return cb.load(file) if is_fit(file) else cb.read(file, **arguments.reading(args))
    except DataError as error:
        return error
