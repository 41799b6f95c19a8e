"""The default scheme: δ⁺-SPH (Sun and others 2017, 2019), with renormalised gradients and an acoustic damper."""
