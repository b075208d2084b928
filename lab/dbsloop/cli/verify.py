from dbsloop.cli import options


def verify(folder: options.Folder, plugin: options.Plugins = None) -> None:
    """Run the controller again on a recording, and confirm that it gives the same commands.

    Example: dbsloop verify runs/first
    """
    from dbsloop.runs import verify

    messages, commands, whole = verify.verify(folder)
    print(f"Verified: {messages} messages give the same {commands} commands.")
    if not whole:
        print("The recording has no proper end, so the run may have gone on beyond it.")
