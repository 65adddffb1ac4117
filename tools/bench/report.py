"""Results as Markdown tables and a chart. A ratio is taken within each round, then its median."""

import re
from statistics import median

TITLES = {
    "load": "load, synced",
    "get": "get",
    "get_missing": "get, missing key",
    "get_many": "`get_many`",
    "items": "all items",
    "put": "put, own commit",
    "delete": "delete, own commit",
    "put_durable": "put, durable",
    "put_threads": "put, durable, 8 threads",
    "prefix_items": "prefix scan, per pair",
    "prefix_keys": "prefix scan, per key",
    "near": "`near`, distance 1",
}


def ratios(slower, faster):
    return [one / other for one, other in zip(slower, faster, strict=True)]


def figure(number):
    return (
        f"{number:.0f}" if number >= 100 else f"{number:.1f}" if number >= 10 else f"{number:.2f}"
    )


def ratio(slower, faster, floor=1):
    each = ratios(slower, faster)
    middle = figure(median(each))
    middle = f"**{middle}**" if median(each) < floor else middle
    return f"{middle} ({figure(min(each))}-{figure(max(each))})"


def duration(times):
    seconds = median(times)
    for unit, size in (("s", 1), ("ms", 1e-3), ("µs", 1e-6)):
        if seconds >= size:
            return f"{figure(seconds / size)} {unit}"
    return f"{seconds * 1e9:.0f} ns"


def table(head, rows):
    return "\n".join("| " + " | ".join(row) + " |" for row in [head, ["---"] * len(head), *rows])


def against_peers(rows):
    """`rows` maps a title to contender -> times, where the first contender is ours."""
    names = list(dict.fromkeys(name for times in rows.values() for name in times))
    lines = []
    for title, times in rows.items():
        ours = times[names[0]]
        cells = [ratio(times[name], ours) if name in times else "" for name in names[1:]]
        lines.append([title, duration(ours), *cells])
    return table(["work", *names], lines)


def calls(results):
    text = against_peers({TITLES[work]: times for work, times in results.items() if work in TITLES})
    if "file_bytes" not in results:
        return text
    sizes = [f"{name} {median(size) / 1e6:.1f}" for name, size in results["file_bytes"].items()]
    return f"{text}\n\nSize on disk after the load, in MB: {', '.join(sizes)}."


def text_queries(results):
    return calls({work: times for work, times in results.items() if work != "load"})


def growth(title, times):
    return [title, *map(duration, times.values()), ratio(times["large"], times["small"], 0)]


def scale(results):
    rows = [growth(TITLES[work], results[work]) for work in ("get", "put", "delete")]
    megabytes = results["peak_memory"]["large"][0] / 1e6
    return (
        f"{table(['work', '1M keys', '10M keys', 'growth'], rows)}\n\n"
        "During a load of 10M keys in one transaction, a full iteration and a compaction, no "
        f"process used more than {megabytes:.1f} MB of memory apart from the mapped file."
    )


def start_up(results):
    opening = results["open_and_get"]
    rows = [
        [title, duration(row["ours"]), row["beside"], ratio(row["theirs"], row["ours"])]
        for title, row in results["processes"].items()
    ]
    return (
        f"{table(['work', 'dststore', 'beside', 'times as fast'], rows)}\n\n"
        "In a running process, opening a store, getting one key and closing it takes "
        f"{duration(opening['small'])} with 1,000 keys and {duration(opening['large'])} with 1M."
    )


def scarce_memory(results):
    if "skipped" in results:
        return f"This section was skipped: {results['skipped']}."
    names, times, reads = list(results["files"]), [], {}
    for phase, row in results["phases"].items():
        title = TITLES.get(phase, phase)
        ours, *peers = (row[name] for name in names)
        times.append([title, outcome(ours), *(outcome(run) + lead(ours, run) for run in peers)])
        read = {name: [run["read"] / run["done"]] for name, run in row.items() if run["done"]}
        if read:
            reads[f"{title}: read for each key"] = (size, read)
    sizes = {"file": (size, {name: [count] for name, count in results["files"].items()})}
    return (
        f"Each store has {results['keys']:,} keys and {size([results['memory']])} of memory, under "
        f"cgroup v{results['version']}.\n\n{table(['work', *names], times)}\n\n"
        f"{side_by_side(sizes | reads)}"
    )


def outcome(run):
    """The time for each key, or how far the work came."""
    if run["end"] == "killed":
        return f"killed for memory after {duration([run['wall']])}"
    if not run["done"]:
        return f"not finished in {run['wall']:.0f} s, having read {size([run['read']])}"
    each = duration([run["seconds"] / run["done"]])
    return each if run["end"] == "finished" else f"{each}, stopped after {run['done']:,}"


def lead(ours, theirs):
    if not all(run["done"] and run["end"] != "killed" for run in (ours, theirs)):
        return ""
    times = (theirs["seconds"] / theirs["done"]) / (ours["seconds"] / ours["done"])
    return f" (**{figure(times)}**)" if times < 1 else f" ({figure(times)})"


def sharing(results):
    titles = {
        "one": "get, one reader",
        "two": "get, two readers together",
        "beside_writer": "get, beside a busy writer",
        "cold": "get, first 2,000 from a cold cache",
    }
    gain = ratio(results["one"]["dststore"], results["two"]["dststore"])
    rows = against_peers({title: results[case] for case, title in titles.items()})
    return f"{rows}\n\nTwo reading processes have {gain} times the throughput of one."


def size(sizes):
    number = median(sizes)
    for unit, scale in (("MiB", 1 << 20), ("KiB", 1 << 10)):
        if number >= scale:
            return f"{figure(number / scale)} {unit}"
    return f"{number:.0f} B"


def side_by_side(rows):
    """`rows` maps a title to how it is shown, and to contender -> results."""
    names = list(dict.fromkeys(name for _, cells in rows.values() for name in cells))
    lines = [
        [title, *(show(cells[name]) if name in cells else "" for name in names)]
        for title, (show, cells) in rows.items()
    ]
    return table(["figure", *names], lines)


def bytes_moved(results):
    rows = {
        f"written for a put, {when}": (size, results[when]) for when in results if "after" in when
    }
    rows["read by opening and one cold get"] = (size, results["cold get"])
    rows["time for each item of a cold iteration"] = (duration, results["cold items"])
    return side_by_side(rows)


def latency(results):
    return side_by_side(
        {title: (size if "bytes" in title else duration, row) for title, row in results.items()}
    )


def recovery(results):
    stores = {"bytes": "2M keys, cached", "blobs": "5,000 of 100 kB, cold"}
    states = {"whole": "kept", "torn": "rebuilt"}
    rows = []
    for title, row in results.items():
        kind, state, flag = title.split()
        figures = [duration(row["seconds"]), size(row["read"]), size(row["memory"])]
        rows.append([stores[kind], size(row["file"]), states[state], f'`"{flag}"`', *figures])
    return table(["store", "file", "index", "flag", "time", "read", "peak memory"], rows)


def space(results):
    expired = results["expired"]
    text = (
        f"A store of {size(expired['before'])} whose keys had all expired shrank to "
        f"{size(expired['after'])} after {expired['puts'][0]} put(s) to another table."
    )
    if "volume" not in results:
        return text
    return (
        f"{text}\n\nOn an ext4 volume of 256 MiB, values that took 40% of it were overwritten "
        f"{results['volume']['puts'][0]:,} times with no error. The store then filled the volume, "
        "and `clear()` gave the space back."
    )


def caches(results):
    timed = {title: row for title, row in results.items() if "hit rate" not in title}
    rates = {
        title: (lambda rates: f"{rates[0]:.1%}", row)
        for title, row in results.items()
        if title not in timed
    }
    return f"{against_peers(timed)}\n\n{side_by_side(rates)}"


def drop_in(results):
    peaks = {
        title: (lambda shares: figure(max(shares)), row) for title, row in results["peaks"].items()
    }
    return f"{against_peers(results['calls'])}\n\n{side_by_side(peaks)}"


def finding(results):
    peaks = " and ".join(f"{size(peak)} at {count}" for count, peak in results["memory"].items())
    timed = against_peers({title: row for title, row in results.items() if title != "memory"})
    return f"{timed}\n\nA process that builds an index peaks at {peaks} records, beside the file."


def watching(results):
    shows = [lambda shares: f"{median(shares):.2%}", duration, lambda each: figure(median(each))]
    rows = zip(results.items(), shows, strict=True)
    return side_by_side({title: (show, cells) for (title, cells), show in rows})


def queues(results):
    head = ["claim, with jobs", *(f"{count:,}" for count in results["sizes"]), "growth"]
    claims = table(head, [growth(state, times) for state, times in results["claims"].items()])
    idle = [
        f"{median(shares):.2%} of a core in `{name}`" for name, shares in results["idle"].items()
    ]
    return (
        f"{against_peers(results['jobs'])}\n\n{claims}\n\nAn idle worker uses {' and '.join(idle)}."
    )


def values(results):
    arrays = {title: row for title, row in results.items() if "bytes" in row}
    packing = {title: row for title, row in results.items() if title not in arrays}
    return f"{against_peers(packing)}\n\n{against_peers(arrays)}"


def compression(results):
    def megabytes(sizes):
        return f"{figure(median(sizes) / 1e6)} MB"

    def share(row, name, whole):
        return f"{megabytes(row[name])} ({median(ratios(row[name], row[whole])):.3f})"

    files = []
    for title, row in results["files"].items():
        wholes = ("plyvel", "plyvel") if "plyvel" in row else ("plain", "plain put")
        cells = [share(row, "loaded", wholes[0]), share(row, "put", wholes[1])]
        others = [megabytes(row[name]) if name in row else "" for name in ("plyvel", "plain")]
        files.append([title, *cells, *others])
    head = ["file", "after a load", "after single puts", "plyvel with snappy", "plain table"]
    worst = {title: (duration, row) for title, row in results["worst"].items()}
    allocated = " and ".join(f"{size(row)} in {name}" for name, row in results["allocated"].items())
    parts = [table(head, files), against_peers(results["times"]), side_by_side(worst)]
    return "\n\n".join([*parts, f"Reading a value of 8 MB allocates {allocated}."])


def other_data(results):
    return against_peers(
        {
            f"{name}: {TITLES[work]}": times
            for name, works in results.items()
            for work, times in works.items()
            if work in TITLES
        }
    )


def section(name, results):
    writers = {"main": calls, "text": text_queries, "slow": calls, "start": start_up}
    writers |= {"scale": scale, "sharing": sharing, "latency": latency}
    writers |= {"moved": bytes_moved, "recovery": recovery, "space": space, "caches": caches}
    writers |= {"other": other_data, "ordered": other_data, "values": values, "finding": finding}
    writers |= {"watching": watching, "queues": queues, "diskcache": drop_in}
    writers |= {"compression": compression, "scarce": scarce_memory}
    return writers[name](results[name])


def rewrite(page, results):
    """Replace what stands between each <!-- NAME --> and the next <!-- end -->."""

    def block(match):
        if match[1] not in results:
            return match[0]
        return f"<!-- {match[1]} -->\n{section(match[1], results)}\n<!-- end -->"

    page.write_text(re.sub(r"<!-- (\w+) -->.*?<!-- end -->", block, page.read_text(), flags=re.S))
    if "main" in results:
        draw(page.parent / "images/benchmark.svg", results["main"])


def draw(path, results):
    import matplotlib

    matplotlib.use("agg")
    from matplotlib import pyplot

    matplotlib.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "", "font.size": 9})
    works = [work for work in TITLES if work in results]
    chart, grid = pyplot.subplots(3, 3, figsize=(11, 6.5), sharey=True, layout="constrained")
    for axes, work in zip(grid.flat, works, strict=True):
        times = {name: median(each) for name, each in results[work].items() if name != "dict"}
        speeds = [1e-3 / seconds for seconds in times.values()]
        colours = ["#1f6feb" if name == "dststore" else "#afb8c1" for name in times]
        bars = axes.barh(list(times), speeds, color=colours)
        axes.bar_label(bars, [f"{speed:,.{int(speed < 100)}f}" for speed in speeds], padding=2)
        axes.set(title=TITLES[work].strip("`"), xticks=[], xlim=(0, 1.3 * max(speeds)))
        axes.spines[["top", "right", "bottom"]].set_visible(False)
    grid[0][0].invert_yaxis()
    chart.suptitle("Thousands of operations a second, on 1M keys with 100-byte values")
    path.parent.mkdir(exist_ok=True)
    chart.savefig(path, metadata={"Date": None, "Creator": None})
