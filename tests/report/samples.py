"""Names and settings that the report's tests share."""

import base64
import gzip
import json
import re

ODD_NAMES = [
    "=1+1",
    "+SUM(A1)",
    "-2+3",
    "@here",
    "</script><script>alert(1)</script>",
    '<img src=x onerror="alert(2)">',
    "<r><t>&</t></r>",
    "<b>Bold</b> %{z} $x$ {{ 7*7 }}",
    "Doña Ana & O'Brien",
]
FEATURE = "=rain <i>&amp;"
SHORT = "01030"
QUICK = {"bootstrap": {"replicates": 20}, "validation": {"folds": 3, "resamples": 30}}


def embedded(page):
    text = re.search(r'id="data">([^<]*)<', page)[1]
    return json.loads(gzip.decompress(base64.b64decode(text)))


def numbers(text):
    """Those in a text, with percentages as fractions."""
    text = re.sub("\N{MINUS SIGN} ?", "-", text).replace(",", "")
    found = re.findall(r"(?<![\w.])(-?\d+\.?\d*(?:e-?\d+)?)(%?)", text)
    return [float(digits) / (100 if sign else 1) for digits, sign in found]


def number(text):
    return numbers(text)[0]
