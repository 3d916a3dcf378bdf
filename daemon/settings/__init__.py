"""rig.toml and job.toml."""
