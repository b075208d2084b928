from typing import Annotated

from typer import Option

from dbsloop.cli import options, remote


def watch(
    target: remote.Target = None,
    port: Annotated[int, Option(min=0, max=65535, help="0 takes any that is free.")] = 8765,
    host: Annotated[
        str, Option(help="The address to listen on. Change it only inside a container.")
    ] = "127.0.0.1",
    sets: options.Sets = None,
    plugin: options.Plugins = None,
    supervised: options.Supervised = False,
) -> None:
    """Show a running loop in a browser page, with a stop button.

    Example: dbsloop watch
    """
    from dbs_protocol.system.processes import yield_cores
    from dbsloop.session.signals import catching_signals, end_with_parent
    from dbsloop.watch.server import serve

    link = remote.only_link(target, options.overrides(sets))
    if supervised:
        end_with_parent()
    yield_cores()  # to the loop that it shows
    with catching_signals() as caught:
        serve(
            link,
            host,
            port,
            lambda port: print(f"http://127.0.0.1:{port}/", flush=True),
            caught.is_set,
        )
