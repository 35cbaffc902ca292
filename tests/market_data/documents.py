"""Files as the publishers write them, with made-up values."""

import io

import openpyxl

from fleetbid.tables import ReadOptions
from fleetbid_market_data.core.recognition import read_market_file

DE_LU = "10Y1001A1001A82H"
NO_DATA = """<?xml version="1.0" encoding="UTF-8"?>
<Acknowledgement_MarketDocument xmlns="urn:iec62325.351:tc57wg16:451-1:acknowledgementdocument:7:0">
<Reason><code>999</code><text>No matching data found for Data item</text></Reason></Acknowledgement_MarketDocument>"""


def read(content, *hints):
    return read_market_file(content.encode() if isinstance(content, str) else content, "f", ReadOptions.parse(hints))


def values(content, *hints):
    return {name: series.values.tolist() for name, series in read(content, *hints).series.items()}


def rows_of(dataset):
    return {name: (s.starts.tolist(), s.ends.tolist(), s.values.tolist()) for name, s in dataset.series.items()}


def workbook(*sheets):
    book = openpyxl.Workbook(write_only=True)
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def entsoe_period(start, end, minutes, points, tag="price.amount"):
    body = "".join(f"<Point><position>{n}</position><{tag}>{value}</{tag}></Point>" for n, value in points.items())
    interval = f"<timeInterval><start>{start}</start><end>{end}</end></timeInterval>"
    return f"<curveType>A03</curveType><Period>{interval}<resolution>PT{minutes}M</resolution>{body}</Period>"


def entsoe_prices(start, end, minutes, points, sequence=1, area=DE_LU, contract="A01"):
    tag = "classificationSequence_AttributeInstanceComponent.position"
    return (
        f"<TimeSeries><in_Domain.mRID>{area}</in_Domain.mRID><{tag}>{sequence}</{tag}>"
        f"<contract_MarketAgreement.type>{contract}</contract_MarketAgreement.type>"
        f"{entsoe_period(start, end, minutes, points)}</TimeSeries>"
    )


def entsoe_reply(*series, kind="A44", process=""):
    root = "Publication_MarketDocument" if kind == "A44" else "GL_MarketDocument"
    head = f"<type>{kind}</type><process.processType>{process}</process.processType>"
    return f'<?xml version="1.0" encoding="UTF-8"?><{root} xmlns="urn:any:7:3">{head}{"".join(series)}</{root}>'
