"""Installed as top-level `transforms`. A file, so that it overwrites nothing in a user's folder."""

import runpy

from railcliques.old_names import answer_to

answer_to("transforms")
if __name__ == "__main__":
    runpy.run_module("transforms.__main__", run_name="__main__", alter_sys=True)
