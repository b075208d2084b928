"""Stop and arm, from another terminal."""

from concurrent.futures import ThreadPoolExecutor
from typing import Annotated

from typer import Argument

from dbs_protocol.errors import DbsloopError, InputError

Target = Annotated[
    str | None,
    Argument(
        metavar="[ENDPOINT|CONFIG]",
        help="Needed only for a plant whose config sets link.endpoint.",
    ),
]


def stop(target: Target = None) -> None:
    """Stop stimulation on every plant of yours on this machine, or on the one named.

    The stream and the recording go on. The stop holds until `dbsloop arm`.

    Example: dbsloop stop tcp://127.0.0.1:5600
    """
    from dbsloop import remote

    endpoints = _endpoints(target)
    # All at once, so that a plant that has died does not delay the stop of one that has not.
    with ThreadPoolExecutor(len(endpoints)) as pool:
        answers = [pool.submit(remote.stop, endpoint) for endpoint in endpoints]
    failures = []
    for endpoint, answer in zip(endpoints, answers, strict=True):
        try:
            print(f"{endpoint}: {answer.result().state.name.lower()}")
        except DbsloopError as error:
            failures.append(str(error))
    if failures:
        raise DbsloopError(" ".join(failures))


def arm(target: Target = None) -> None:
    """Let a disarmed or stopped device stimulate.

    Example: dbsloop arm tcp://127.0.0.1:5600
    """
    from dbsloop import remote

    endpoint, *others = _endpoints(target)
    if others:
        raise InputError(f"Several plants run. Name one of: {', '.join((endpoint, *others))}")
    print(f"{endpoint}: {remote.arm(endpoint).state.name.lower()}")


def _endpoints(target: str | None) -> list[str]:
    from dbs_protocol.link import local_endpoint
    from dbsloop import remote

    if target and "://" in target:
        try:
            return [local_endpoint(target)]
        except ValueError as error:
            raise InputError(f"{target}: {error}.") from None
    if target:
        from dbsloop.config import load_config

        if endpoint := load_config(target).link.endpoint:
            return [endpoint]
    if found := remote.local_plants():
        return found
    raise DbsloopError("No plant is running here. If it has an endpoint of its own, name that.")
