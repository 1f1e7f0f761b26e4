"""An option's Greeks, each as a difference formula over options that differ in one key.

`stencil` places the formula's nodes, `combination` sums the integrands of the options there, and
`greek` chooses the step and bounds the formula's error.
"""
