"""Gauss collocation for any boundary-value problem: the mesh, its adaptation, and the condensed Newton system."""
