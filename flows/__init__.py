"""The Prefect flows, the command line and the output store. Start at `prefect_flows.py`."""

if __name__ == "flows":  # a checkout is on the path, and this is imported by its old name
    from railcliques.old_names import answer_to

    answer_to("flows")
