"""Users' tables to checked data frames. `table` is the one reader under all of them."""
