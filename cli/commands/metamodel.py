"""Commands for signal databases."""

import json
from pathlib import Path
from typing import Annotated

import typer

from flawscout.cli import options
from flawscout.cli.terminal import progress_bar
from flawscout.storage.files import require_new

app = typer.Typer(
    name="metamodel",
    help="Build, check and evaluate a signal database for a forward model.",
    no_args_is_help=True,
)
Database = Annotated[Path, typer.Argument(help="The signal database.")]


@app.command()
def build(
    recipe: Annotated[
        Path, typer.Argument(help="A TOML file that names the model and its parameters.")
    ],
    out: Annotated[Path, typer.Option(help="The database. If it exists, the build resumes.")],
    retry_failed: Annotated[
        bool, typer.Option("--retry-failed", help="Make the calls that failed again.")
    ] = False,
    workers: options.WorkerCount = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Fill a database by output space filling. The recipe's model is run as Python code."""
    from flawscout.analysis.workers import Workers
    from flawscout.scanning.rig import claimed
    from flawscout.settings.recipe import Recipe
    from flawscout.storage.signal_database import SignalDatabase
    from flawscout.studies.database_builder import Builder, load_model

    settings = Recipe.load(recipe)
    load_model(settings.model, recipe.parent.resolve())
    with (
        claimed(str(out.resolve())),
        Workers(workers, scheduler) as pool,
        SignalDatabase.open(out, settings.model_dump(mode="json")) as database,
        progress_bar() as show,
    ):
        builder = Builder(settings, recipe.parent, database, pool)
        if retry_failed:
            database.forget_failures()
        reason = builder.build(
            lambda made, error: show(
                "starting" if error is None else f"NL2E {error:.2%}", made, settings.budget
            )
        )
    print(f"Stopped: {reason}")
    check(out)


@app.command()
def check(
    database: Database,
    chart: Annotated[Path | None, typer.Option(help="Draw the errors into this new .png.")] = None,
) -> None:
    """Cross-validate a database."""
    from flawscout.scanning.rig import Metamodel
    from flawscout.views.charts import metamodel_chart
    from flawscout.views.pictures import save_figure

    model = Metamodel(database)
    print(
        f"{len(model.errors)} samples; NL2E mean {model.errors.mean():.2%}, largest "
        f"{model.errors.max():.2%}"
    )
    failed = [call for call in model.calls if call.error]
    if failed:
        print(f"Calls that failed: {len(failed)}; the first with {failed[0].error}")
    if chart:
        require_new(chart)
        save_figure(metamodel_chart(model), chart)
        print(f"Wrote {chart}")


@app.command()
def evaluate(
    database: Database, values: Annotated[list[str], typer.Argument(metavar="NAME=VALUE...")]
) -> None:
    """Print the predicted output and its expected error, as JSON."""
    from flawscout.scanning.rig import Metamodel

    try:
        parameters = {name: float(value) for name, value in (each.split("=") for each in values)}
    except ValueError:
        raise typer.BadParameter("write each as NAME=NUMBER") from None
    model = Metamodel(database)
    output = model(**parameters)
    answer = {"real": output.real.tolist()}
    if output.dtype.kind == "c":
        answer["imaginary"] = output.imag.tolist()
    print(json.dumps(answer | {"expected_nl2e": model.expected_error(**parameters)}))
