"""Cuts the power of a virtual machine that is writing records, and checks what survives."""
