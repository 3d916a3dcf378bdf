"""Commands that list, copy, rearrange, delete and rescue scans."""

import sys
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flawscout.cli.commands.control import connect, show
from flawscout.cli.options import Address, AsJson, Folder, Key
from flawscout.cli.terminal import complain, describe_scan, print_summary
from flawscout.storage.files import replacing

if TYPE_CHECKING:
    from flawscout.protocol.client import Client

app = typer.Typer()
NewFolder = Annotated[Path, typer.Option(help="A new folder for the files.")]


@app.command()
def scans(address: Address = None, key: Key = None, as_json: AsJson = False) -> None:
    """List the daemon's scans."""
    with connect(address, key) as client:
        found = client.scans()
    text = "\n".join(map(describe_scan, found)) or "No scans"
    show(as_json, [asdict(each) for each in found], text)


@app.command()
def fetch(
    scan: str,
    out: NewFolder,
    traces: Annotated[bool, typer.Option(help="Copy the journal, which holds the traces.")] = True,
    address: Address = None,
    key: Key = None,
) -> None:
    """Copy a scan from the daemon: its results and its traces, even in mid-scan."""
    import tempfile

    from flawscout.storage.folder import JOURNAL, require_no_scan

    require_no_scan(out)
    out.parent.mkdir(parents=True, exist_ok=True)
    # A copy that fails half way must not leave a folder that then counts as a scan.
    with connect(address, key) as client, tempfile.TemporaryDirectory(dir=out.parent) as drafts:
        has_results = _download(client, scan, Path(drafts), traces)
        for file in sorted(Path(drafts).iterdir()):
            with replacing(out / file.name) as draft:
                file.replace(draft)
            print(out / file.name)
    if not has_results:
        complain(
            f"{scan} has no results yet, so this is its {JOURNAL} as it stands; "
            f"`flawscout report {out}` judges the points so far"
        )


def _download(client: "Client", scan: str, folder: Path, traces: bool) -> bool:
    """Returns whether the scan has results."""
    from flawscout.protocol.messages import RequestError
    from flawscout.storage.folder import RECONSTRUCTION_FILES, RESULT_FILES

    status = client.scan_status(scan)
    if status.results == "pending":
        status = client.wait(scan)
    journal = _exported_journal(client, scan) if traces else []
    has_results = status.results == "written" or not journal
    for name in (*journal, *((*RESULT_FILES, *RECONSTRUCTION_FILES) if has_results else ())):
        try:
            with (folder / name).open("wb") as file:
                client.fetch_to(scan, name, file)
        except RequestError as error:
            if error.code != "not_found" or name not in RECONSTRUCTION_FILES:
                raise
            (folder / name).unlink()
    return has_results


def _exported_journal(client: "Client", scan: str) -> list[str]:
    from flawscout.protocol.messages import RequestError

    try:
        return [client.export(scan, "journal")[0]]
    except RequestError as error:
        if not str(error).startswith("unknown op"):
            raise
    complain("this daemon is too old to send the traces")
    return []


@app.command()
def remove(scan: str, address: Address = None, key: Key = None) -> None:
    """Take a job off the queue. A scan that has data is refused."""
    with connect(address, key) as client:
        client.remove(scan)
    print(f"Removed {scan}")


@app.command()
def reorder(
    scan: str,
    place: Annotated[int, typer.Argument(min=1, help="1 runs next.")],
    address: Address = None,
    key: Key = None,
) -> None:
    """Move a job to another place in the queue."""
    with connect(address, key) as client:
        print(f"Queued: {', '.join(client.reorder(scan, place - 1))}")


@app.command()
def rename(scan: str, name: str, address: Address = None, key: Key = None) -> None:
    """Rename a scan that is not running, and its folder."""
    with connect(address, key) as client:
        client.rename(scan, name)
    print(f"{scan} is now {name}")


@app.command()
def delete(
    scan: str,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask.")] = False,
    address: Address = None,
    key: Key = None,
) -> None:
    """Destroy a scan's traces and results on the daemon. It asks first."""
    with connect(address, key) as client:
        print(describe_scan(client.scan_status(scan)))
        if not yes and _ask("This cannot be undone. Type the scan's name to delete it: ") != scan:
            complain(f"{scan} was not deleted; a script confirms with --yes")
            raise typer.Exit(2)
        client.delete(scan, confirm=scan)
    print(f"Deleted {scan}")


def _ask(question: str) -> str:
    print(question, end="", file=sys.stderr, flush=True)
    return sys.stdin.readline().strip()


@app.command()
def rescue(folder: Folder, out: NewFolder) -> None:
    """Copy what is readable in a damaged journal into a new folder. DIR is not changed."""
    from flawscout.api.finishing import rescue

    rescued, inspection = rescue(folder, out)
    if inspection:
        print_summary(inspection.summary, out)
    is_whole = rescued.state != "interrupted"
    lost = "none is lost" if is_whole else f"at least {rescued.lost:,} are lost"
    if not (is_whole or rescued.lost):
        lost = "any that came after them are lost"
    print(f"Rescued {rescued.points:,} points into {out}; {lost}")
    if not is_whole:
        print(f"`flawscout resume {out}` measures what is missing")
