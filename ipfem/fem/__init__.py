"""Meshes, elements and assembly: equations and a mesh become a penalty program.

transcription               The program. It lives as long as its mesh; a small one is kept in
                            `memory` for the next solve.
element, terms, assembly    One element's sparsity, its integrands, and the kernel that adds them up
fields                      An iterate as functions of time
penalty, scales             The weights and sizes to which a program is bound
spaces/                     Polynomials on a mesh
delays/                     The rows of delays, which read earlier elements
scaling/                    Finds the sizes of variables, relations and the objective
"""
