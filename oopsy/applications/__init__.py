"""What a YAML file runs."""
