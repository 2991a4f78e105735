// The kernels include this. What they need of it is defined before them.
