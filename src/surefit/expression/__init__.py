"""Equations as text, as syntax trees and as a graph, with their values and derivatives."""
