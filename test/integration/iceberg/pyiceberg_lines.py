"""PyIceberg as a peer. Each line of input is a request in JSON, and values are spelled as mtbin spells them."""

import base64, datetime, decimal, json, math, sys, traceback, uuid, warnings

import pyarrow
from pyiceberg.catalog import load_catalog
from pyiceberg.table import StaticTable

warnings.simplefilter("ignore")


def spell(value):
    if isinstance(value, dict):
        return {key: spell(item) for key, item in value.items()}
    if isinstance(value, list):
        return [spell(item) for item in value]
    if isinstance(value, (bytes, uuid.UUID)):
        return base64.b64encode(getattr(value, "bytes", value)).decode()
    if isinstance(value, datetime.datetime):
        return value.replace(tzinfo=None).isoformat(" ", "microseconds")
    if isinstance(value, datetime.time):
        return value.isoformat("milliseconds")
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, decimal.Decimal):
        return format(value, "f")
    if isinstance(value, float) and not math.isfinite(value):
        return json.dumps(value)
    return str(value) if isinstance(value, int) and abs(value) >= 2**53 else value


def answer(request):
    properties, action = request["catalog"], request["action"]
    if properties["type"] == "rest":
        table = load_catalog("peer", **properties).load_table(request["table"])
    else:
        table = StaticTable.from_metadata("/".join([properties["warehouse"], *request["table"].split(".")]), properties)
    if action == "read":
        rows = table.scan(row_filter=request.get("where", "true")).to_arrow().to_pylist(maps_as_pydicts="strict")
        return [spell(list(row.values())) for row in rows]
    if action == "delete":
        return table.delete(request["where"])
    names = table.schema().column_names
    table.append(pyarrow.Table.from_pylist([dict(zip(names, row)) for row in request["rows"]], table.schema().as_arrow()))


for line in sys.stdin:
    try:
        print(json.dumps({"result": answer(json.loads(line))}), flush=True)
    except Exception:
        print(json.dumps({"error": traceback.format_exc()}), flush=True)
