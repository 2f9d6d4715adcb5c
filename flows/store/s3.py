"""Paths in S3, whose keys may hold any character."""

import os
from pathlib import Path
from typing import Any, cast

import s3fs  # noqa: F401  # so that its absence shows here
from upath._chain import FSSpecChainParser
from upath.implementations.cloud import S3Path

_NO_CHAINS = FSSpecChainParser()
_NO_CHAINS.link = "\0"  # fsspec would take `::` for the start of another file system


class _Key(S3Path):
    __slots__ = ()

    def __new__(cls, *parts: Any, **options: Any) -> "_Key":
        return object.__new__(cls)  # UPath would choose the class that is registered for S3

    def __init__(self, *parts: Any, **options: Any) -> None:
        options["chain_parser"] = _NO_CHAINS
        if len(parts) > 1:  # joined here, as a later part such as `a::b` would pass for a URL
            parts = ("/".join([str(parts[0]).rstrip("/"), *map(str, parts[1:])]),)
        super().__init__(*parts, **options)


def in_s3(address: str) -> Path:
    # Other processes write there too, so a remembered listing would lie.
    options: dict[str, Any] = {"use_listings_cache": False}
    if region := os.environ.get("AWS_REGION"):  # botocore reads only AWS_DEFAULT_REGION
        options["client_kwargs"] = {"region_name": region}
    return cast(Path, _Key(address, protocol="s3", **options))
