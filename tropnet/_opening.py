"""The two ways to get a record: process some data, or open what has been processed."""

from pathlib import Path
from typing import Any

from engine.core.errors import InputError
from engine.pipeline.options import Options
from tropnet._inputs import Given, Hints, input_files
from tropnet._local import LocalSource
from tropnet._progress import ProgressChoice, progress_of
from tropnet._record import Record
from tropnet._site import SiteSource
from tropnet._site_address import Address, is_address
from tropnet._site_runs import process_on_site


def process(
    *paths_or_frames: Given,
    site: str | None = None,
    token: str | None = None,
    name: str | None = None,
    hints: Hints | None = None,
    progress: ProgressChoice = True,
    **options: Any,
) -> Record:
    """Process a network's data, here or on a site, and return its record.

    The content tells what each input is. One that cannot be used gives a warning, and the others are still processed.

    Args:
        paths_or_frames: Files, folders, archives and DataFrames, or lists of them. A DataFrame is read as a CSV file
            with the same columns would be: zenith delays, the stations' coordinates, weather and so on.
        site: The address of a site, on which a new dataset is made. Or that of a dataset there: the inputs are added
            to it, and only the days that they change are run.
        token: Your token for that site, from its account page.
        name: The name of a new dataset on a site. By default it is that of the first path.
        hints: What an input cannot say for itself, by the file's name, or under "" for all inputs:
            `{"": {"ztd_unit": "mm"}}`. The DataFrames are named table-1.csv, table-2.csv and so on.
        progress: Whether long work shows its progress; or a function to call with the stage and the share done.
        options: The options of the run, such as `mask_deg=10`. None is needed.

    Raises:
        InputError: The inputs cannot be processed. It has a `cause` and a `remedy`.
        ConnectionError: The site does not answer, even after several tries.

    >>> import tropnet
    >>> delays = tropnet.open("result.npz").zenith()
    >>> record = tropnet.process(delays[["station", "time", "latitude", "longitude", "height", "ztd_m", "simulated"]])
    >>> list(record.stations.index)
    ['S001', 'S002', 'S003', 'S004']
    """
    # The arguments are checked first, so that a mistake costs no upload and no run.
    checked_options = Options.parse(options)
    files = input_files(paths_or_frames, hints)
    address = None if site is None else Address.of(site, token)
    if address is None and (token or name):
        raise InputError("A token and a name are for a site.", "Give its address as `site`, or leave them out.")
    if not files and not (address and address.dataset):
        raise InputError("There is nothing to process.", "Give files, folders, archives or DataFrames.")

    with progress_of(progress) as show:
        if address is None:
            return Record(LocalSource.processed(files, hints, checked_options, show), progress)
        return Record(process_on_site(address, files, name, hints, options, show), progress)


def open(path_or_url: str | Path, token: str | None = None, *, progress: ProgressChoice = True) -> Record:
    """Open a saved result, or a dataset on a site.

    Args:
        path_or_url: What `Record.save` wrote, or any run's result file; or the address of a dataset's page on a site.
            The address of a run's page gives the record of that run alone, which is downloaded.
        token: Your token for that site, from its account page. A public dataset needs none.
        progress: Whether long work shows its progress; or a function to call with the stage and the share done.

    >>> import tropnet
    >>> str(tropnet.open("result.npz").start)
    '2024-04-13 10:00:00+00:00'
    """
    if not is_address(path_or_url):
        return Record(LocalSource.saved(Path(path_or_url).expanduser()), progress)

    address = Address.of(str(path_or_url), token)
    if address.run is None:
        return Record(SiteSource.at(address), progress)
    with progress_of(progress) as show:
        return Record(SiteSource.run_at(address, show), progress)
