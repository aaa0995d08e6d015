"""What is live in a notebook: the explorer, the editor, the upload box and the fit by hand."""
