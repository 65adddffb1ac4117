"""Real data sets, fetched from Debian and PyPI into a scratch folder, and random bytes."""

import gzip
import json
import random
import subprocess
import sys
import zipfile

PAGES = "python3.11-doc"
BOTOCORE = "botocore==1.45.8"


class Corpus:
    """Serves `Work` as `Data` does, from a dict."""

    def __init__(self, entries, serializer="msgpack", batch=1000):
        self.count, self.serializer, self.batch = len(entries), serializer, batch
        self.key = list(entries).__getitem__
        self.value = list(entries.values()).__getitem__


def output_of(*command, cwd=None):
    try:
        return subprocess.run(command, cwd=cwd, capture_output=True, check=True).stdout.decode()
    except FileNotFoundError:
        raise SystemExit(f"{command[0]} is missing; this section needs Debian 12") from None
    except subprocess.CalledProcessError as error:
        raise SystemExit(f"{error}\n{error.stderr.decode()}") from None


def packages():
    paragraphs = output_of("apt-cache", "dumpavail").strip().split("\n\n")
    if len(paragraphs) < 10_000:
        raise SystemExit("Debian's package list is missing; run apt-get update")
    return Corpus({record["Package"]: record for record in map(fields_of, paragraphs)})


def fields_of(paragraph):
    """A line that starts with a space continues the field above it."""
    lines = paragraph.replace("\n ", " ").split("\n")
    return {name: text.strip() for name, _, text in (line.partition(":") for line in lines)}


def pages(scratch):
    output_of("apt-get", "download", PAGES, cwd=scratch)
    [package] = scratch.glob(f"{PAGES}_*.deb")
    top = scratch / PAGES
    output_of("dpkg-deb", "--extract", package, top)
    files = sorted(path for path in top.rglob("*.html") if path.is_file())
    return Corpus({str(path.relative_to(top)): path.read_text("utf-8") for path in files}, batch=10)


def operations(scratch):
    output_of(sys.executable, "-m", "pip", "download", "--no-deps", BOTOCORE, cwd=scratch)
    [path] = scratch.glob("botocore-*.whl")
    entries = {}
    with zipfile.ZipFile(path) as wheel:
        for member in sorted(wheel.namelist()):
            if member.endswith("/service-2.json.gz"):
                service, version = member.split("/")[-3:-1]
                described = json.loads(gzip.decompress(wheel.read(member)))["operations"]
                entries |= {f"{service}/{version}/{name}": each for name, each in described.items()}
    return Corpus(entries)


def noise(size, total):
    rng = random.Random(0)
    entries = {f"{number:08}": rng.randbytes(size) for number in range(total // size)}
    return Corpus(entries, serializer=None, batch=max(1_000_000 // size, 1))
