"""A file for the browser to download. Nothing is written where the kernel runs."""

import base64
import re
import secrets

TYPES = {"png": "image/png", "svg": "image/svg+xml", "pdf": "application/pdf", "csv": "text/csv"}


def link(content: bytes, title: str, kind: str) -> str:
    """HTML for a link that holds the file, and that static/page.js follows once."""
    name = f"{'-'.join(re.findall('[a-z0-9]+', title.lower()))[:60] or 'epilab'}.{kind}"
    address = f"data:{TYPES[kind]};base64,{base64.b64encode(content).decode()}"
    attributes = f'download="{name}" href="{address}" data-token="{secrets.token_hex(8)}"'
    return f"Sent to your downloads: <a {attributes}>{name}</a>"
