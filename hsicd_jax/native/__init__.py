"""Optional CPU kernels in C++, called through `jax.ffi`. layers/backend.py decides on their use."""
