import secrets
import subprocess
import sys
from contextlib import contextmanager


@contextmanager
def serving(study, port=0):
    """The real server in its own process; yields it, its address and its results link."""
    command = [sys.executable, "-m", "picodec_eval", "study", "serve", study, f"--port={port}"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield server, *(server.stdout.readline().split()[1] for _ in range(2))
        finally:
            server.kill()


class Script:
    """A participant that calls the API."""

    def __init__(self, client, name):
        self.client, self.name = client, name
        self.headers = {"Authorization": f"Bearer {secrets.token_hex(16)}"}

    def get(self, path):
        return self.client.get(f"/api/{path}", headers=self.headers)

    def post(self, path, **body):
        return self.client.post(f"/api/{path}", headers=self.headers, json=body)

    def join(self, **more):
        return self.post("join", participant=self.name, consent=True, **more)

    def answer(self, number, answer, step=0):
        return self.post(f"trials/{number}/answer", answer=answer, step=step, ms=5)
