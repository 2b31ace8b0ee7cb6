import json
import subprocess
import sys


def glucast(*arguments, **options):
    command = [sys.executable, "-m", "glucast", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=120, **options)


def replayed_lines(path, *arguments):
    done = glucast("replay", path, "--json", *arguments)
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]
