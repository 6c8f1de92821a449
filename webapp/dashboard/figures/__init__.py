"""Plotly figures as plain JSON. plots.js adds the theme."""
