"""Read ratings from files as people save them."""
