"""What the learned methods share. Importing any of these modules imports torch."""
