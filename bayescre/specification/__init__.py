"""What a model is: its equations, its unit effects and its parameters. Nothing here integrates or fits."""
