"""One mpirun that serves many tests: its ranks wait on sockets, and run each script that they are sent.

Starting Python, SciPy, MPI and PETSc on every rank costs more than most tests do. A test that needs them unstarted,
or that ends a process, uses ``run_script`` instead.
"""

import ctypes
import os
import socket
import subprocess
import sys
import tempfile
import textwrap
import time
import traceback
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing.connection import Client, Connection, wait
from pathlib import Path
from unittest import mock

from tests.launch import ENVIRONMENT, end, mpirun

START_SECONDS = 120


class SharedLaunch:
    """The tests' side. After a failure the ranks may be out of step, so the launch must then be closed."""

    def __init__(self, ranks):
        with ExitStack() as stack:
            # Not under tmp_path, which can be longer than a socket's name may be.
            self.folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            listener = stack.enter_context(socket.create_server(str(self.folder / "socket"), family=socket.AF_UNIX))
            listener.settimeout(START_SECONDS)
            log = stack.enter_context(open(self.folder / "messages", "a"))
            command = [*mpirun(ranks), sys.executable, "-m", __name__, self.folder]
            self.job = subprocess.Popen(command, env=ENVIRONMENT, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
            stack.callback(end, self.job)
            self.channels = [stack.enter_context(self.accept(listener)) for _ in range(ranks)]
            self.close = stack.pop_all().close

    def accept(self, listener):
        try:
            return Connection(listener.accept()[0].detach())
        except TimeoutError:
            raise AssertionError(f"the ranks did not start\n{self.messages()}") from None

    def receive(self, channel):
        try:
            return channel.recv()
        except (EOFError, ConnectionError):
            raise AssertionError(f"a rank died\n{self.messages()}") from None

    def messages(self):
        return (self.folder / "messages").read_text(errors="replace")[-4000:]

    def run(self, source, timeout, variables):
        """Run Python source on every rank, require that all succeed, and return what they printed."""
        (self.folder / "messages").write_text("")
        deadline, printed = time.monotonic() + timeout, {}
        for channel in self.channels:
            channel.send({"source": textwrap.dedent(source), "variables": variables, "folder": os.getcwd()})
        waiting = list(self.channels)
        while waiting:
            ready = wait(waiting, deadline - time.monotonic())
            assert ready, f"only ranks {sorted(printed)} ended within {timeout} s\n{self.messages()}"
            waiting.remove(ready[0])
            reply = self.receive(ready[0])
            assert not reply["error"], f"on rank {reply['rank']}:\n{reply['error']}\n{self.messages()}"
            printed[reply["rank"]] = reply["printed"]
        return "".join(printed[rank] for rank in sorted(printed))

    def finish(self):
        """Let the ranks end by themselves, and require that MPI and PETSc shut down cleanly."""
        try:
            for channel in self.channels:
                channel.close()
            assert self.job.wait(START_SECONDS) == 0, self.messages()
        finally:
            self.close()


@contextmanager
def printing_to(file):
    """Redirect the descriptor, since PETSc prints from C."""
    original = os.dup(1)
    os.dup2(file.fileno(), 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        ctypes.CDLL(None).fflush(None)
        os.dup2(original, 1)
        os.close(original)


def execute(source, variables, folder):
    os.chdir(folder)
    error = ""
    with tempfile.TemporaryFile("w+") as output:
        with printing_to(output), mock.patch.dict(os.environ, variables):
            try:
                exec(compile(source, "<script>", "exec"), {"__name__": "__main__"})
            except BaseException:
                error = traceback.format_exc()
        output.seek(0)
        return {"printed": output.read(), "error": error}


def serve(folder):
    """A rank's side. Between scripts it blocks on its socket, and so takes no processor time."""
    from mpi4py import MPI

    with Client(str(Path(folder) / "socket")) as channel, suppress(EOFError):
        while True:
            channel.send(execute(**channel.recv()) | {"rank": MPI.COMM_WORLD.rank})


if __name__ == "__main__":
    serve(sys.argv[1])
