"""What a run leaves: the results document, its verdict, and its folder."""
