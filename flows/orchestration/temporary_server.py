"""A Prefect server for one command: this module, run as a process.

It lives as long as its standard input is open, so it ends with its parent however that dies. Its
database and its runs go with it.
"""

import asyncio
import gc
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any


def serve(descriptor: int, with_scheduler: bool) -> None:
    home, listener = (
        Path(tempfile.mkdtemp(prefix="railcliques-prefect-")),
        socket.socket(fileno=descriptor),
    )
    children: list[subprocess.Popen[bytes]] = []
    threading.Thread(target=_end_with_parent, args=[home, children], daemon=True).start()
    os.environ.update(PREFECT_HOME=str(home), PREFECT_SERVER_UI_ENABLED="false")
    as_given = dict(os.environ)
    try:
        app = _quick_app(home / "prefect.db", with_scheduler)
    except Exception as error:  # it leans on Prefect's internals, which any release may change
        print(
            f"Starting it by Prefect's own command, which is slower ({error!r}).", file=sys.stderr
        )
        gc.enable()
        children.append(_start_by_command(listener, as_given | _database_at(home / "plain.db")))
        children[0].wait()
        shutil.rmtree(home, ignore_errors=True)
        return
    import uvicorn

    uvicorn.Server(uvicorn.Config(app, log_level="error", lifespan="on")).run([listener])


def _quick_app(database: Path, with_scheduler: bool) -> Any:
    os.environ.update(
        _database_at(database),
        PREFECT_SERVER_DATABASE_MIGRATE_ON_START="false",
        PREFECT_SERVER_REGISTER_BLOCKS_ON_START="false",
    )
    gc.disable()  # starting makes many objects and little garbage
    asyncio.run(_create_tables())

    from prefect.server.api.server import create_app

    app = create_app(ephemeral=not with_scheduler)
    gc.freeze()
    gc.enable()
    return app


def _start_by_command(
    listener: socket.socket, environment: dict[str, str]
) -> "subprocess.Popen[bytes]":
    host, port = listener.getsockname()
    listener.close()
    command = [sys.executable, "-P", "-m", "prefect", "server", "start", "--log-level", "ERROR"]
    return subprocess.Popen(
        [*command, "--host", host, "--port", str(port)],
        env=environment | {"PREFECT_API_URL": f"http://{host}:{port}/api"},
        stdin=subprocess.DEVNULL,
        start_new_session=True,  # so that all that it starts can be ended with it
    )


def _database_at(path: Path) -> dict[str, str]:
    return {"PREFECT_SERVER_DATABASE_CONNECTION_URL": f"sqlite+aiosqlite:///{path}"}


def _end_with_parent(home: Path, children: "list[subprocess.Popen[bytes]]") -> None:
    sys.stdin.read()
    for child in children:
        with suppress(ProcessLookupError):
            os.killpg(child.pid, signal.SIGKILL)
    shutil.rmtree(home, ignore_errors=True)
    os._exit(0)  # its database is gone, so an orderly shutdown has nothing to save


async def _create_tables() -> None:
    """Straight from Prefect's models. Its migrations would double the time of a small run."""
    from prefect.server.database import provide_database_interface
    from sqlalchemy.schema import CreateIndex, CreateTable

    database = provide_database_interface()
    engine = await database.engine()
    async with engine.begin() as connection:
        for table in database.Base.metadata.tables.values():
            await connection.execute(CreateTable(table))
            # The models give some names twice.
            for index in sorted(table.indexes, key=lambda index: not index.unique):
                await connection.execute(CreateIndex(index, if_not_exists=True))
    await engine.dispose()


if __name__ == "__main__":
    serve(int(sys.argv[1]), bool(int(sys.argv[2])))
