HEADER = "aircraft,operation,timestamp,component,indicator,value\n"


def row(operation, value=None, aircraft="A1", indicator="SO1"):
    value = operation / 10 if value is None else value
    return f"{aircraft},{operation},2024-01-01T00:{operation:02d}:00Z,gear,{indicator},{value}\n"


def table(operations, **fields):
    return HEADER + "".join(row(operation, **fields) for operation in operations)


def values(bench):
    return dict(bench.rows("SELECT operation::INTEGER, value FROM indicators"))


def files(bench):
    """Path to status and row counts, having checked that every row is accounted for."""
    found = bench.rows("SELECT path, status, rows_read, rows_loaded, rows_rejected FROM files")
    listed = dict(bench.rows("SELECT file, count(*) FROM rejected_rows GROUP BY file"))
    for path, _, read, loaded, rejected in found:
        assert (read, listed.get(path, 0)) == (loaded + rejected, rejected)
    return {path: (status, loaded, rejected) for path, status, _, loaded, rejected in found}
