"""What a sweep needs: worker processes, the order of the work, and a folder to resume from."""
