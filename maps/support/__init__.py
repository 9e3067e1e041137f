"""Text, files and C kernels, for every package above this one."""
