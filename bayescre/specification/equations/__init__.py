"""What a model may have beside its outcome's equation. Each file holds one feature."""
