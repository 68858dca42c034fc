"""What every part needs: files, random streams, workers, numbers and words."""
