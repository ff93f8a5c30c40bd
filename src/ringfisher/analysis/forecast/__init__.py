"""What a lens would show of single haloes and of populations."""
