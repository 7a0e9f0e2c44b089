"""The LaTeX back end: `equations` lays out displays that fit the line; `document` puts them into a page."""
