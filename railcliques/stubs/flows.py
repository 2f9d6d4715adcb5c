"""Installed as top-level `flows`. A file, so that it overwrites nothing in a user's folder."""

import runpy

from railcliques.old_names import answer_to

answer_to("flows")
if __name__ == "__main__":
    runpy.run_module("flows.__main__", run_name="__main__", alter_sys=True)
