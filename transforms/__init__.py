"""From exports to cliques: frames in, frames out, no Prefect. Start at `pipeline.py`."""

if __name__ == "transforms":  # a checkout is on the path, and this is imported by its old name
    from railcliques.old_names import answer_to

    answer_to("transforms")
