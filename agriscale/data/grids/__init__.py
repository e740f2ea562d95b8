"""Weather on grids: their files and axes, their cells' weights, and the tasks that read them."""
