"""What a run leaves: its ranking and verdict, its journal, and its folder."""
