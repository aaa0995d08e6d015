"""A file for the browser to download. Nothing is written where the kernel runs."""

import base64
import re
import secrets

TYPES = {"png": "image/png", "svg": "image/svg+xml", "pdf": "application/pdf", "csv": "text/csv"}


def link(content: bytes, title: str, kind: str) -> str:
    """HTML for a link that holds the file, and that follows itself once."""
    name = f"{'-'.join(re.findall('[a-z0-9]+', title.lower()))[:60] or 'epilab'}.{kind}"
    address = f"data:{TYPES[kind]};base64,{base64.b64encode(content).decode()}"
    # A style's onload is the way to run script from an HTML widget. The token keeps a reloaded
    # page, which shows the link afresh, from downloading again.
    token = secrets.token_hex(8)
    follow = (
        f"if (!sessionStorage['epilab{token}']) "
        f"{{ sessionStorage['epilab{token}'] = 1; this.previousElementSibling.click() }}"
    )
    return (
        f'Sent to your downloads: <a download="{name}" href="{address}">{name}</a>'
        f'<style onload="{follow}"></style>'
    )
