"""Running the stages: with checkpoints and retries, here or through Prefect."""
